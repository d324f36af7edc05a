/**
 * The workload's stdout. The serving thread reads it itself: output that came by way of the client could arrive after a
 * later call.
 */
import { fstatSync, rmSync } from "node:fs";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { O_NOCTTY, O_NONBLOCK, O_RDONLY, O_WRONLY } from "../../../ffi/constants.ts";
import { describeErrno } from "../../../ffi/errno.ts";
import { close, mkfifo, open, read } from "../../../ffi/io.ts";
import { openRawTerminal } from "../../../ffi/terminal.ts";
import type { Plan, Terminal } from "../../control/exploring.ts";
import { attempt } from "../../support/attempts.ts";
import { cannot, type Problem } from "../../support/problem.ts";

export interface Output {
  /** Takes what has been printed, without waiting. */
  readonly take: () => Buffer;
  readonly terminal?: Terminal;
}

type Opening<A> = Effect.Effect<A, Problem, Scope.Scope>;

/** No pipe holds more than this, unless root has raised the system's limit. */
const MOST_BYTES_TAKEN = 2 ** 20;

const checked = (what: string, result: number): Effect.Effect<number, Problem> =>
  result < 0 ? cannot(`make a ${what} for the workload's output`, describeErrno(-result)) : Effect.succeed(result);

const closedAtEnd = (what: string, fd: number): Opening<number> =>
  Effect.acquireRelease(checked(what, fd), () => Effect.sync(() => close(fd)));

/** A terminal gives at most 4 KiB at a time, so this reads until nothing is left. */
const readerOf = (fd: number): (() => Buffer) => {
  const buffer = Buffer.alloc(MOST_BYTES_TAKEN);
  return () => {
    let length = 0;
    for (let count = read(fd, buffer); count > 0; count = read(fd, buffer.subarray(length))) length += count;
    return Buffer.from(buffer.subarray(0, length));
  };
};

const openPipe = Effect.fnUntraced(function* (path: string) {
  yield* Effect.acquireRelease(checked("pipe", mkfifo(path, 0o600)), () =>
    Effect.sync(() => attempt(() => rmSync(path))),
  );
  const fd = yield* closedAtEnd("pipe", open(path, O_RDONLY | O_NONBLOCK));
  return { take: readerOf(fd) };
});

const openTerminal = Effect.fnUntraced(function* () {
  const opened = openRawTerminal();
  if (typeof opened === "number") return yield* cannot("make a terminal for the workload", describeErrno(-opened));
  const master = yield* closedAtEnd("terminal", opened.master);
  // It would hang up whenever a workload closed it.
  const slave = yield* closedAtEnd("terminal", open(opened.path, O_WRONLY | O_NOCTTY));
  return { take: readerOf(master), terminal: { path: opened.path, device: fstatSync(slave).dev } };
});

/** A program whose lines are promises gets a terminal, since it would buffer them for a pipe. */
export const openOutput = ({ outputPath, promise }: Plan): Opening<Output> => {
  if (outputPath === undefined) return Effect.succeed({ take: () => Buffer.alloc(0) });
  return promise === undefined ? openPipe(outputPath) : openTerminal();
};
