/** The signals that end the process. They are caught from its first moment, since PID 1 would otherwise lose them. */

import { constants } from "node:os";
import { EXIT } from "./exit-statuses.ts";
import { readIfPresent } from "./proc.ts";

/** Under nohup(1), SIGHUP stays ignored. It is the lowest bit of the mask. */
const isHangUpIgnored = (): boolean => /^SigIgn:.*[13579bdf]$/m.test(readIfPresent("/proc/self/status") ?? "");

let role: "daemon" | "client" = "client";
let handler = (signal: NodeJS.Signals): void => process.exit(statusAfter(signal));

/** A signal is a daemon's normal end, so it exits with 0. A client has been interrupted, and exits with a failure. */
export const statusAfter = (signal: NodeJS.Signals): number =>
  role === "daemon" ? 0 : EXIT.signalled + constants.signals[signal];

export const setRole = (as: typeof role): void => {
  role = as;
};

export const catchStopSignals = (as: typeof role): void => {
  role = as;
  const stops = ["SIGINT", "SIGTERM", "SIGQUIT", ...(isHangUpIgnored() ? [] : ["SIGHUP" as const])] as const;
  for (const signal of stops) process.on(signal, () => handler(signal));
  // These ask other daemons to reopen their logs, and must not leave a dead mount.
  if (as === "daemon") for (const signal of ["SIGUSR1", "SIGUSR2"]) process.on(signal, () => {});
};

/** Replaces what a stop signal does, which at first is to exit at once. */
export const onStopSignal = (action: (signal: NodeJS.Signals) => void): void => {
  handler = action;
};
