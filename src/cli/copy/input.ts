/** The stdin of `-- COMMAND`. It may run many times, so each run gets the same bytes. */
import { fstatSync, readSync } from "node:fs";
import { attempt } from "../../support/attempts.ts";
import { PlainProblem } from "../../support/plain-problem.ts";
import { fieldOf, readIfPresent } from "../../support/proc.ts";
import { formatBytes } from "../../support/text.ts";

const MOST_BYTES = 2 ** 28;

/** Nobody can tell whether a pipe will ever end, so it is not read. */
export const isInputPiped = (): boolean => attempt(() => fstatSync(0).isFIFO()) === true;

/** What is left of the file that is memfsd's own stdin, if it is one. Its offset stays. */
export const redirectedInput = (): Uint8Array | undefined => {
  const stats = attempt(() => fstatSync(0));
  if (!stats?.isFile()) return undefined;
  const offset = Number(fieldOf(readIfPresent("/proc/self/fdinfo/0"), "pos") ?? 0);
  const length = Math.max(0, stats.size - offset);
  if (length > MOST_BYTES) {
    const remedy = "Have the command read the file itself: -- sh -c 'COMMAND < FILE'";
    throw PlainProblem.invalid(`stdin is larger than ${formatBytes(MOST_BYTES)}.`, remedy);
  }
  const bytes = Buffer.alloc(length);
  return bytes.subarray(0, readSync(0, bytes, 0, length, offset));
};
