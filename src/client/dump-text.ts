/** What a dump has printed: a hash of all of it, and enough of its text to show how it differs from another. */
import { createHash } from "node:crypto";
import type { Difference } from "../control/exploring.ts";
import { decodePath, formatBytes } from "../support/text.ts";

const MOST_BYTES_KEPT = 2 ** 25;
const MOST_LINES_SHOWN = 4;
const MOST_COLUMNS_SHOWN = 100;

/** The lines that `others` lacks. One that is there twice is lacking if `others` has it once. */
const linesWithout = (lines: ReadonlyArray<string>, others: ReadonlyArray<string>): Array<string> => {
  const unmatched = new Map<string, number>();
  for (const line of others) unmatched.set(line, (unmatched.get(line) ?? 0) + 1);
  return lines.filter((line) => {
    const count = unmatched.get(line) ?? 0;
    unmatched.set(line, count - 1);
    return count <= 0;
  });
};

/** Where two texts or lists first differ. */
const firstDifference = (a: ArrayLike<string>, b: ArrayLike<string>): number => {
  let index = 0;
  while (index < a.length && a[index] === b[index]) index++;
  return index;
};

/** A long line is shown from a little before `column`. */
const shown = (sign: string, lines: ReadonlyArray<string>, column: number): ReadonlyArray<string> => {
  const excerpts = lines.slice(0, MOST_LINES_SHOWN).map((line, index) => {
    const start = index === 0 && line.length > MOST_COLUMNS_SHOWN ? Math.max(0, column - MOST_COLUMNS_SHOWN / 4) : 0;
    const end = start + MOST_COLUMNS_SHOWN;
    return `${sign} ${start > 0 ? "…" : ""}${decodePath(line.slice(start, end))}${end < line.length ? "…" : ""}`;
  });
  const more = lines.length - excerpts.length;
  return more > 0 ? [...excerpts, `${sign} (and ${more} more)`] : excerpts;
};

export class DumpText {
  readonly #hash = createHash("sha256");
  readonly #pieces: Array<Buffer> | undefined;
  #length = 0;

  constructor(keepsText: boolean) {
    this.#pieces = keepsText ? [] : undefined;
  }

  readonly add = (bytes: Uint8Array): void => {
    this.#hash.update(bytes);
    if (this.#length < MOST_BYTES_KEPT) this.#pieces?.push(Buffer.from(bytes));
    this.#length += bytes.length;
  };

  /** Can be asked for once. */
  digest(): string {
    return this.#length === 0 ? "" : this.#hash.digest("base64");
  }

  /** With `-` the lines that only `allowed` has, and with `+` those that only this has. */
  differenceFrom(allowed: DumpText): Difference {
    const own = this.#lines();
    const wanted = allowed.#lines();
    const missing = linesWithout(wanted, own);
    const extra = linesWithout(own, wanted);
    const size = missing.length + extra.length;
    if (size > 0) {
      const column = firstDifference(missing[0] ?? "", extra[0] ?? "");
      return { text: [...shown("-", missing, column), ...shown("+", extra, column)].join("\n"), size };
    }
    const line = firstDifference(own, wanted);
    if (line < own.length) return { text: `The same lines are in another order, from line ${line + 1} on.`, size };
    const isCut = this.#length > MOST_BYTES_KEPT;
    return {
      text: isCut ? `They differ after ${formatBytes(MOST_BYTES_KEPT)}.` : "They differ in the last newline.",
      size,
    };
  }

  #lines(): ReadonlyArray<string> {
    const text = Buffer.concat(this.#pieces ?? []).toString("latin1", 0, MOST_BYTES_KEPT);
    return text === "" ? [] : text.replace(/\n$/, "").split("\n");
  }
}
