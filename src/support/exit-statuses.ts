/** What the command exits with. The help and the manual page show this table, and a test holds docs/commands.md to it. */

export const EXIT = {
  failed: 1,
  unparsed: 2,
  /** `explore` keeps 1 for a finding, so that a script can tell a bug from a search that could not be made. */
  found: 1,
  noVerdict: 2,
  /** These three are as in a shell. */
  notRunnable: 126,
  notFound: 127,
  signalled: 128,
} as const;

export const EXIT_STATUSES: ReadonlyArray<readonly [status: string, meaning: string]> = [
  ["0", "Success. `explore` found no bug. A mount was unmounted or signalled."],
  [`${EXIT.failed}`, "Failure. From `explore`, only a finding."],
  [`${EXIT.unparsed}`, "The command line cannot be parsed. From `explore`, also no verdict or any failure."],
  [
    `${EXIT.notRunnable}, ${EXIT.notFound}`,
    "`run` cannot start, or cannot find, its command. Otherwise it exits as that does.",
  ],
  [`${EXIT.signalled} + N`, "Signal N cut the command short."],
];

let failure: number = EXIT.failed;

/** What this process exits with if it fails, at any stage. */
export const failureStatus = (): number => failure;

export const setFailureStatus = (status: number): void => {
  failure = status;
};
