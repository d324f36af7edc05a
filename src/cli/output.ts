import { isatty } from "node:tty";
import * as Effect from "effect/Effect";
import { describeErrno } from "../../ffi/errno.ts";
import { Problem } from "../support/problem.ts";

/** Replaces the line of progress, if stderr is a terminal. An empty line removes it. */
export const showOnTerminal = (line: string): void => void (isatty(2) && process.stderr.write(`\r\x1b[K${line}`));

/** Writes lines to stdout, and says whether anyone still reads. Output that is lost in any other way is a failure. */
export const print = (...lines: ReadonlyArray<string>): Effect.Effect<boolean, Problem> =>
  Effect.callback((resume) => {
    if (process.stdout.listenerCount("error") === 0) process.stdout.on("error", () => {});
    process.stdout.write(lines.map((line) => `${line}\n`).join(""), (error?: NodeJS.ErrnoException | null) => {
      if (!error || error.code === "EPIPE") return resume(Effect.succeed(!error));
      resume(new Problem({ message: `cannot write the output: ${describeErrno(-(error.errno ?? 0))}.` }));
    });
  });
