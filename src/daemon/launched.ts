/** A daemon that the launcher has started. It skips the command line, which would only slow its start. */

import { mkdtempSync, realpathSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import type * as Scope from "effect/Scope";
import { check } from "../../ffi/errno.ts";
import { close, isWritable, memfdCreate, write } from "../../ffi/io.ts";
import { IDLE, KEEP, type Launch, type LaunchReport, type Relaunch } from "../control/launch.ts";
import { settingsOf } from "../settings/settings.ts";
import { attempt } from "../support/attempts.ts";
import { Channel } from "../support/channel.ts";
import { CHANNEL_FD } from "../support/entry-points.ts";
import { textOf } from "../support/plain-problem.ts";
import { Problem } from "../support/problem.ts";
import { runProgram } from "../support/program.ts";
import { runDaemon } from "./daemon.ts";
import { makeCleaner } from "./reuse.ts";
import { ServingThread } from "./worker-handle.ts";

/** How long an idle daemon waits for another mount. */
const IDLE_TIMEOUT_MS = 3000;

/** Not through the channel's socket, which could still hold the line when the daemon exits. */
const report = (line: LaunchReport): void => void write(CHANNEL_FD, Buffer.from(`${JSON.stringify(line)}\n`));

/** Undefined if the launcher goes first. The daemon exits whenever it gives up this wait, so no line is lost. */
const nextLine = (channel: Channel): Effect.Effect<string | undefined> => Effect.promise(() => channel.nextLine());

/** Copies the archive that the launcher sends first into a memfd, and returns its path. */
const receiveArchive = Effect.fnUntraced(function* (channel: Channel, length: number) {
  const fd = yield* Effect.acquireRelease(
    Effect.sync(() => check("memfd_create", memfdCreate("files"))),
    (fd) => Effect.sync(() => close(fd)),
  );
  for (let left = length; left > 0; ) {
    const bytes = yield* Effect.promise(() => channel.nextBytes(left));
    if (bytes === undefined) return yield* Effect.interrupt;
    writeFileSync(fd, bytes);
    left -= bytes.length;
  }
  return `/dev/fd/${fd}`;
});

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

/** Serves one mount. Returns an exit status, or KEEP if the launcher has ended the mount with that. */
const serveLaunch = Effect.fnUntraced(function* (
  { directory, isTemporary, options, archiveLength, warnsOfSeed, tellsProgress }: Launch,
  channel: Channel,
  thread: ServingThread,
): Effect.fn.Return<number | typeof KEEP, Problem, Scope.Scope> {
  const archive = archiveLength === undefined ? undefined : yield* receiveArchive(channel, archiveLength);
  let isReady = false;

  const released = Effect.flatMap(nextLine(channel), (line) =>
    isTemporary || !isReady ? Effect.succeed(line === KEEP ? KEEP : 0) : Effect.never,
  );

  const serve = Effect.gen(function* () {
    const chosen = yield* Effect.fromResult(settingsOf(options));
    const seeds = archive === undefined ? chosen.seeds : [...chosen.seeds, archive];
    const settings = { ...chosen, seeds, warnsOfSeed, tellsProgress };
    const path = isTemporary ? yield* temporaryDirectory(directory) : directory;
    const onReady = Effect.sync(() => {
      report({ path });
      isReady = true;
    });
    yield* runDaemon(path, settings, onReady, thread);
    return 0;
  });

  return yield* Effect.catchIf(
    Effect.raceFirst(released, Effect.scoped(serve)),
    () => !isReady,
    (problem) =>
      Effect.sync(() => {
        // The user knows the archive by the option that it was made from, and not by its descriptor.
        const message = archive === undefined ? problem.message : problem.message.replace(archive, "`files`");
        report({ ...textOf(problem), message });
        return 1;
      }),
  );
}, Effect.scoped);

/** Says that the daemon is idle, and takes on the surroundings of the next mount. Undefined if it is to exit. */
const awaitRelaunch = Effect.fnUntraced(function* (channel: Channel) {
  if (!isWritable(2) || write(2, Buffer.from(`${IDLE}\n`)) < 0) return undefined;
  const line = yield* Effect.timeoutOrElse(nextLine(channel), {
    duration: IDLE_TIMEOUT_MS,
    orElse: () => Effect.undefined,
  });
  // A launcher that dies may leave half a line.
  const request: Relaunch | undefined = attempt(() => JSON.parse(line ?? ""));
  if (request === undefined) return undefined;
  if (request.searchPath === undefined) delete process.env.PATH;
  else process.env.PATH = request.searchPath;
  return request;
});

export const runLaunched = (argument: string): void =>
  runProgram(
    Effect.gen(function* () {
      const channel = Channel.toStarter();
      const thread = new ServingThread();
      const clean = makeCleaner(thread);
      for (let request: Launch | undefined = JSON.parse(argument); request !== undefined; ) {
        const status: number | typeof KEEP = yield* serveLaunch(request, channel, thread);
        if (status !== KEEP) return status;
        request = (yield* clean) ? yield* awaitRelaunch(channel) : undefined;
      }
      return 0;
    }),
  );
