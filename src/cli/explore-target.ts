/** What a command line of `explore` asks for: a command on a copy, a script on a mount, or a replay. */
import { PlainProblem } from "../support/plain-problem.ts";
import { ownStrings } from "../support/proc.ts";
import { decodePath } from "../support/text.ts";
import { isDirectory } from "./command-names.ts";

export interface TargetFlags {
  /** The parser joins those before `--` and those after it. */
  readonly words: ReadonlyArray<string>;
  readonly workload: string | undefined;
  readonly replay: string | undefined;
  readonly dir: string | undefined;
  readonly elsewhere: boolean | undefined;
  readonly save: string | undefined;
}

export type Target =
  | { readonly on: "copy"; readonly command: ReadonlyArray<string> }
  | { readonly on: "mount"; readonly mountpoint: string; readonly workload: string }
  | { readonly on: "finding"; readonly mountpoint: string; readonly finding: string };

const USAGE = "For example: memfsd explore -- sed -i s/old/new/ notes";

/** From /proc, since Bun has replaced the bytes that are not UTF-8. */
const wordsAfterDashes = (): ReadonlyArray<string> => {
  const given = ownStrings("cmdline");
  return given.includes("--") ? given.slice(given.indexOf("--") + 1).map(decodePath) : [];
};

const copyTarget = ({ words, workload, replay }: TargetFlags, command: ReadonlyArray<string>): Target => {
  const refuse = (what: string, reason: string, remedy?: string): Error =>
    PlainProblem.invalid(`${what} cannot go with -- COMMAND: ${reason}.`, remedy);
  if (workload !== undefined) throw refuse("--workload", "the command is the workload");
  if (replay !== undefined) throw refuse("--replay", "a copy is gone afterwards", "Keep the states with --save DIR.");
  if (words.length > command.length) {
    const remedy = "Name the directory to copy with --dir. On a mount, use --workload.";
    throw refuse(`the mountpoint "${words[0]}"`, "the command runs on a copy", remedy);
  }
  return { on: "copy", command };
};

const mountTarget = ({ words, workload, replay, dir, elsewhere, save }: TargetFlags): Target => {
  if (dir !== undefined) throw PlainProblem.invalid("--dir needs -- COMMAND, which runs on the copy.", USAGE);
  if (elsewhere) throw PlainProblem.invalid("--elsewhere needs -- COMMAND, which runs on the copy.", USAGE);
  const [mountpoint, extra] = words;
  if (mountpoint !== undefined && extra === undefined) {
    if (replay !== undefined && save !== undefined) throw PlainProblem.invalid("--save cannot go with --replay.");
    if (replay !== undefined) return { on: "finding", mountpoint, finding: replay };
    if (workload !== undefined) return { on: "mount", mountpoint, workload };
  }
  throw PlainProblem.invalid("exploring needs -- COMMAND, or one mountpoint with --workload or --replay.", USAGE);
};

/** Throws if the flags do not go together. */
export const targetOf = (flags: TargetFlags): Target => {
  const { words, workload, replay } = flags;
  const command = wordsAfterDashes();
  // `--` may also stand before a mountpoint, whose name could begin with a dash.
  const isMountpoint = (workload ?? replay) !== undefined && words.length === 1 && words.every(isDirectory);
  return command.length === 0 || isMountpoint ? mountTarget(flags) : copyTarget(flags, command);
};
