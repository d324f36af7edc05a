import { isatty } from "node:tty";
import * as Effect from "effect/Effect";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { Problem } from "../support/problem.ts";

/** Replaces the line of progress, if stderr is a terminal. An empty line removes it. */
export const showOnTerminal = (line: string): void => void (isatty(2) && process.stderr.write(`\r\x1b[K${line}`));

/** Gives 0 once all is written, or else the errno. */
export const writeToStdout = (output: string | Uint8Array): Promise<number> =>
  new Promise((resolve) => {
    if (process.stdout.listenerCount("error") === 0) process.stdout.on("error", () => {});
    process.stdout.write(output, (error?: NodeJS.ErrnoException | null) =>
      resolve(error ? Math.abs(error.errno ?? errnos.EIO) : 0),
    );
  });

/** Writes lines to stdout, and says whether anyone still reads. Output that is lost in any other way is a failure. */
export const print = Effect.fnUntraced(function* (...lines: ReadonlyArray<string>): Effect.fn.Return<boolean, Problem> {
  const errno = yield* Effect.promise(() => writeToStdout(lines.map((line) => `${line}\n`).join("")));
  if (errno === 0 || errno === errnos.EPIPE) return errno === 0;
  return yield* new Problem({ message: `cannot write the output: ${describeErrno(errno)}.` });
});
