/** Failures that are told to the user, for code that does not load Effect. `problem.ts` has the same for code that does. */
import { printable, printableLines } from "./text.ts";

/** What failed and why, then what to do about it. It is shown without a stack trace. */
export interface ProblemText {
  readonly message: string;
  readonly remedy?: string | undefined;
  /** What a program of the user's has printed, in any number of lines. */
  readonly output?: string | undefined;
}

/** The kinds of problem that a test can tell apart and that the wording does not show. */
export type ProblemCode = "MEMFSD_INVALID" | "MEMFSD_NOT_MOUNTED" | "MEMFSD_DAEMON_GONE" | "MEMFSD_TIMED_OUT";

export class PlainProblem extends Error implements ProblemText {
  code: ProblemCode | undefined;
  readonly remedy: string | undefined;
  readonly output: string | undefined;

  constructor(message: string, remedy?: string, output?: string) {
    super(message);
    this.remedy = remedy;
    this.output = output;
  }

  coded(code: ProblemCode): this {
    this.code = code;
    return this;
  }

  /** The usual form: `cannot mount /scratch: it is not a directory.` */
  static cannot(action: string, reason: string, remedy?: string): PlainProblem {
    return new PlainProblem(`cannot ${action}: ${reason}.`, remedy);
  }
}

export const describeProblem = ({ message, remedy, output }: ProblemText): string =>
  [
    `memfsd: ${printable(message)}`,
    ...(remedy === undefined ? [] : [printable(remedy)]),
    ...(output ? printableLines(output).map((line) => `  ${line}`) : []),
  ].join("\n");

/** Where the runtime's words for an errno differ from those of strerror(3), which other programs print. */
const USUAL_WORDS: Readonly<Record<string, string>> = {
  EDQUOT: "Disk quota exceeded",
  EIO: "Input/output error",
  EISDIR: "Is a directory",
  ELOOP: "Too many levels of symbolic links",
  ENAMETOOLONG: "File name too long",
  ENOTCONN: "Transport endpoint is not connected",
};

/** The reason in an error of `node:fs`, such as "Permission denied". */
export const describeError = (error: unknown): string => {
  const { code = "", message } = error as NodeJS.ErrnoException;
  const words = /^E[A-Z0-9]+: ([^,]+)/.exec(message)?.[1];
  return USUAL_WORDS[code] ?? words?.replace(/^./, (first) => first.toUpperCase()) ?? message;
};
