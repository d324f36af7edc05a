import { rmSync } from "node:fs";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { O_NONBLOCK, O_RDONLY } from "../../../ffi/constants.ts";
import { describeErrno } from "../../../ffi/errno.ts";
import { close, mkfifo, open, read } from "../../../ffi/io.ts";
import { attempt } from "../../support/attempts.ts";
import { cannot, type Problem } from "../../support/problem.ts";

export const NO_OUTPUT = (): Buffer => Buffer.alloc(0);

/**
 * Makes the FIFO that is a workload's stdout, and returns a function that takes what is in it without waiting. The
 * serving thread reads it itself: output that came by way of the client could arrive after a later call.
 */
export const openOutputPipe = Effect.fnUntraced(function* (
  path: string,
): Effect.fn.Return<() => Buffer, Problem, Scope.Scope> {
  const checked = (result: number): Effect.Effect<number, Problem> =>
    result < 0 ? cannot("make a pipe for the workload's output", describeErrno(-result)) : Effect.succeed(result);
  yield* Effect.acquireRelease(
    Effect.suspend(() => checked(mkfifo(path, 0o600))),
    () => Effect.sync(() => attempt(() => rmSync(path))),
  );
  const fd = yield* Effect.acquireRelease(
    Effect.suspend(() => checked(open(path, O_RDONLY | O_NONBLOCK))),
    (fd) => Effect.sync(() => close(fd)),
  );
  // No pipe holds more than this, unless root has raised the system's limit.
  const buffer = Buffer.alloc(2 ** 20);
  return () => Buffer.from(buffer.subarray(0, Math.max(0, read(fd, buffer))));
});
