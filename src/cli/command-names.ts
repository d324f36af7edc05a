/** The names are kept apart from the commands, so that `main.ts` can recognize a mount without loading those. */
export const COMMAND_NAMES = [
  "mount",
  "unmount",
  "run",
  "status",
  "resize",
  "snapshot",
  "restore",
  "export",
  "fault",
  "power-cut",
  "crash-test",
  "trace",
  "doctor",
] as const;

/** Whatever does not begin with a command, or with a flag about the program itself, is a mount. */
export const isCommand = (first: string): boolean =>
  COMMAND_NAMES.some((name) => name === first) || /^(-h|-v|--help|--version|--completions(=.*)?)$/.test(first);
