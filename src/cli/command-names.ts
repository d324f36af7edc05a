/** The names are kept apart from the commands, so that `main.ts` can recognize a mount without loading those. */
import { statSync } from "node:fs";

export const COMMAND_NAMES = [
  "mount",
  "unmount",
  "run",
  "status",
  "resize",
  "snapshot",
  "restore",
  "export",
  "explore",
  "sync",
  "fault",
  "power-cut",
  "crash-test",
  "trace",
  "doctor",
  "csi",
] as const;

/** Commands that came after 0.1.0, in which `memfsd NAME` mounted a directory of that name. */
const LATER_NAMES: ReadonlySet<string> = new Set(["explore", "sync", "csi"]);

/** Flags of those commands that no mount takes. */
const OWN_FLAG = /^--(json|workload|check|replay|endpoint|node-id)(=|$)/;

const isDirectory = (path: string): boolean => {
  try {
    return statSync(path).isDirectory();
  } catch (error) {
    // A dead mount, which a start clears.
    return (error as NodeJS.ErrnoException).code === "ENOTCONN";
  }
};

/** Whether 0.1.0 would have taken this for a mount that can succeed. */
const mountedBefore = ([first = "", ...rest]: ReadonlyArray<string>): boolean => {
  // A second word is an argument of the command, unless mount(8) is calling: `SOURCE DIR -o OPTIONS`.
  if (rest[0]?.startsWith("-") === false) return rest[1] === "-o";
  if (rest.some((word) => OWN_FLAG.test(word))) return false;
  const { MEMFSD_MKDIR = "", MEMFSD_OPTIONS = "" } = process.env;
  const makesIt = [...rest, MEMFSD_OPTIONS].some((word) => /(^|^--|[,=])mkdir($|[,=])/.test(word));
  return makesIt || /^(1|true|yes|on)$/i.test(MEMFSD_MKDIR) || isDirectory(first);
};

/** Whatever does not begin with a command, or with a flag about the program itself, is a mount. */
export const isCommandLine = (args: ReadonlyArray<string>): boolean => {
  const [first = "--help"] = args;
  if (LATER_NAMES.has(first)) return !mountedBefore(args);
  return COMMAND_NAMES.some((name) => name === first) || /^(-h|-v|--help|--version|--completions(=.*)?)$/.test(first);
};
