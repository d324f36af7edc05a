/** Failures that are told to the user, for code that does not load Effect. `problem.ts` has the same for code that does. */
import { printable, printableLines } from "./text.ts";

/** The kinds of problem that a test can tell apart. docs/testing.md gives the meaning of each. */
export type ProblemCode =
  | "MEMFSD_INVALID"
  | "MEMFSD_CANNOT_MOUNT"
  | "MEMFSD_NOT_MOUNTED"
  | "MEMFSD_DAEMON_GONE"
  | "MEMFSD_REFUSED"
  | "MEMFSD_TIMED_OUT"
  | "MEMFSD_CHECK_FAILED"
  | "MEMFSD_NO_VERDICT"
  | "MEMFSD_INTERNAL";

/** What failed and why, then what to do about it. It is shown without a stack trace. Code decides on fields alone. */
export interface ProblemText {
  /** Without one, the problem is the usual failure of what was asked: a mount cannot be made, or a command is refused. */
  readonly code?: ProblemCode | undefined;
  readonly message: string;
  readonly remedy?: string | undefined;
  /** What the fixture says instead, where the words above name a flag, a command or a script. */
  readonly inTest?: { readonly message?: string; readonly remedy?: string } | undefined;
  /** What a program has printed, in any number of lines. */
  readonly output?: string | undefined;
  /** The directory to mount on does not exist, so its name may have been meant as a command. */
  readonly isMountpointMissing?: boolean | undefined;
}

/** A problem as plain data, in which form it goes to another thread or process. */
export const textOf = ({ code, message, remedy, inTest, output, isMountpointMissing }: ProblemText): ProblemText => ({
  code,
  message,
  remedy,
  inTest,
  output,
  isMountpointMissing,
});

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

  static from(text: ProblemText): PlainProblem {
    return Object.assign(new PlainProblem(text.message), textOf(text));
  }

  /** An argument or an option is wrong. */
  static invalid(message: string, remedy?: string): PlainProblem {
    return new PlainProblem(message, remedy).coded("MEMFSD_INVALID");
  }

  /** The usual form: `cannot mount /scratch: it is not a directory.` */
  static cannot(action: string, reason: string, remedy?: string): PlainProblem {
    return new PlainProblem(`cannot ${action}: ${reason}.`, remedy);
  }
}

/** memfsd itself does not run, so its installation is at fault and not the system. */
export class CannotStart extends PlainProblem {}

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
