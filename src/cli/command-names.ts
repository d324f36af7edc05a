/** The names are kept apart from the commands, so that `main.ts` can recognize a mount without loading those. */
import { closeSync, constants, openSync } from "node:fs";
import { O_PATH } from "../../ffi/constants.ts";
import { attempt } from "../support/attempts.ts";
import { nearest } from "../support/nearest.ts";

export const COMMAND_NAMES = [
  "mount",
  "explore",
  "unmount",
  "list",
  "run",
  "status",
  "resize",
  "snapshot",
  "restore",
  "export",
  "sync",
  "fault",
  "power-cut",
  "crash-test",
  "trace",
  "doctor",
  "csi",
] as const;

/** Commands that came after 0.1.0, in which `memfsd NAME` mounted a directory of that name. */
const LATER_NAMES: ReadonlySet<string> = new Set(["explore", "sync", "csi", "list", "help", "version", "umount"]);

/** Flags of those commands that no mount takes. */
const OWN_FLAG = /^--(json|lazy|workload|check|replay|endpoint|node-id)(=|$)/;

/** Unlike stat(2), this asks nothing of a filesystem that is mounted there, which may be dead or stuck. */
export const isDirectory = (path: string): boolean => {
  const fd = attempt(() => openSync(path, O_PATH | constants.O_DIRECTORY));
  if (fd !== undefined) closeSync(fd);
  return fd !== undefined;
};

/** Whether 0.1.0 would have taken these words for a mount that can succeed. */
const mountedBefore = ([first = "", ...rest]: ReadonlyArray<string>): boolean => {
  // What follows `--` is a command, and no flag of ours.
  if (rest.slice(0, -1).includes("--")) return false;
  // A second word is an argument of the command, unless mount(8) is calling: `SOURCE DIR -o OPTIONS`.
  if (rest[0]?.startsWith("-") === false) return rest[1] === "-o";
  if (rest.some((word) => OWN_FLAG.test(word))) return false;
  // Only the command line counts. A variable such as the image's MEMFSD_MKDIR is there for every command.
  const makesIt = rest.some((word) => /(^|^--|^-o|[,="'])mkdir($|[,="'\r])/.test(word));
  return makesIt || isDirectory(first);
};

/** Whatever does not begin with a command, or with a flag about the program itself, is a mount. */
export const isCommandLine = (args: ReadonlyArray<string>): boolean => {
  const [first = "--help"] = args;
  if (LATER_NAMES.has(first)) return !mountedBefore(args);
  return COMMAND_NAMES.some((name) => name === first) || /^(-h|-v|--help|--version|--completions(=.*)?)$/.test(first);
};

/** Turns the other spellings of a command into those that the parser knows. */
export const spelledOut = ([first = "--help", ...rest]: ReadonlyArray<string>): ReadonlyArray<string> => {
  if (first === "help") return [...rest.map((word) => (word === "umount" ? "unmount" : word)), "--help"];
  const startsWithFlag = /^-(?!h$|-help$)/.test(rest[0] ?? "");
  if (first === "explore" && startsWithFlag) return [first, "crashes", ...rest];
  return [first === "version" ? "--version" : first === "umount" ? "unmount" : first, ...rest];
};

/** For a mount whose first word could also have been a command. */
export const ambiguityWarnings = (first = ""): ReadonlyArray<string> =>
  LATER_NAMES.has(first)
    ? [
        `Mounting the directory "${first}", though that is also a command. For the command, run it where there is ` +
          `no such directory, and without --mkdir. To mount without this warning, write ./${first}.`,
      ]
    : [];

/** The command that a mount's first word is a misspelling of, unless it names a directory. */
export const meantCommand = (first: string): string | undefined =>
  /^\w[\w-]*$/.test(first) && !isDirectory(first)
    ? first === "ls"
      ? "list"
      : nearest(first, [...COMMAND_NAMES, "help", "version"])
    : undefined;
