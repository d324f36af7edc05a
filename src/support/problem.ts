import * as Data from "effect/Data";

/** A failure told to the user: what failed and why, then what to do about it. It is shown without a stack trace. */
export class Problem extends Data.TaggedError("Problem")<{
  readonly message: string;
  readonly remedy?: string | undefined;
}> {}

/** The usual form of a Problem: `cannot mount /scratch: it is not a directory.` */
export const cannot = (action: string, reason: string, remedy?: string): Problem =>
  new Problem({ message: `cannot ${action}: ${reason}.`, remedy });

const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;

/** Users' text with control characters spelled out, so that it cannot forge a line or drive a terminal. */
export const printable = (text: string): string =>
  text.replace(UNPRINTABLE, (character) => {
    const code = character.charCodeAt(0);
    // A lone surrogate stands for a byte that is not UTF-8.
    if (code >= 0xdc80 && code <= 0xdcff) return `\\x${(code - 0xdc00).toString(16)}`;
    return code > 0xff ? `\\u${code.toString(16).padStart(4, "0")}` : `\\x${code.toString(16).padStart(2, "0")}`;
  });

export const describeProblem = ({ message, remedy }: Pick<Problem, "message" | "remedy">): string =>
  `memfsd: ${printable(message)}${remedy === undefined ? "" : `\n${printable(remedy)}`}`;

/** JSON that is safe on a terminal too. */
export const printableJson = (value: unknown): string =>
  JSON.stringify(value).replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
