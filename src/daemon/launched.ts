/** A daemon that the launcher has started. It skips the command line, which would only slow its start. */

import { mkdtempSync, readSync, realpathSync, rmdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import type * as Scope from "effect/Scope";
import { check } from "../../ffi/errno.ts";
import { memfdCreate, write } from "../../ffi/io.ts";
import { CHANNEL_FD, type Launch, type Report } from "../control/launch.ts";
import { settingsOf } from "../settings/settings.ts";
import { Problem } from "../support/problem.ts";
import { runProgram } from "../support/program.ts";
import { runDaemon } from "./daemon.ts";

/** Copies the archive that the launcher sends first into a memfd, and returns its descriptor. */
const receiveArchive = (length: number): number => {
  const fd = check("memfd_create", memfdCreate("files"));
  const buffer = Buffer.allocUnsafe(Math.min(length, 1 << 20));
  for (let left = length; left > 0; ) {
    const received = readSync(CHANNEL_FD, buffer, 0, Math.min(left, buffer.length), null);
    // The launcher has gone.
    if (received === 0) process.exit(1);
    writeFileSync(fd, buffer.subarray(0, received));
    left -= received;
  }
  return fd;
};

const temporaryDirectory = (parent: string): Effect.Effect<string, Problem, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.try({
      try: () => realpathSync(mkdtempSync(join(parent, "memfsd-"))),
      catch: (error) =>
        new Problem({
          message: `cannot make a mountpoint: ${(error as Error).message}`,
          remedy: "Set TMPDIR to a directory that you may write.",
        }),
    }),
    (path) => Effect.sync(() => Result.try(() => rmdirSync(path))),
  );

export const runLaunched = (argument: string): void => {
  const { directory, isTemporary, options, archiveLength } = JSON.parse(argument) as Launch;
  const archive = archiveLength === undefined ? undefined : `/dev/fd/${receiveArchive(archiveLength)}`;
  let isReady = false;
  const report = (line: Report): Effect.Effect<void> =>
    Effect.sync(() => {
      write(CHANNEL_FD, Buffer.from(`${JSON.stringify(line)}\n`));
      isReady = "path" in line;
    });

  // The launcher sees the channel close when this process has gone, and no sooner.
  const released = Effect.callback<void>((resume) => {
    const release = (): void => {
      if (isTemporary || !isReady) resume(Effect.void);
    };
    connect({ fd: CHANNEL_FD } as never)
      .on("data", release)
      .on("error", release)
      .on("close", release);
  });

  const serve = Effect.gen(function* () {
    const chosen = yield* Effect.fromResult(settingsOf(options));
    const settings = archive === undefined ? chosen : { ...chosen, seeds: [...chosen.seeds, archive] };
    const path = isTemporary ? yield* temporaryDirectory(directory) : directory;
    yield* runDaemon(path, settings, report({ path }));
  });

  runProgram(
    Effect.raceFirst(released, Effect.scoped(serve)).pipe(
      Effect.as(0),
      Effect.catchIf(
        () => !isReady,
        ({ message, remedy }) =>
          Effect.as(
            report({ message: archive === undefined ? message : message.replace(archive, "`files`"), remedy }),
            1,
          ),
      ),
    ),
  );
};
