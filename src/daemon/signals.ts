/** The signals that end the process. They are caught from its first moment, since PID 1 would otherwise lose them. */
import { constants } from "node:os";

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

let role: "daemon" | "client" = "client";
let handler = (signal: NodeJS.Signals): void => process.exit(statusAfter(signal));

/** What a shell reports for a process that a signal has ended. */
export const signalStatus = (signal: NodeJS.Signals | number): number =>
  128 + (typeof signal === "number" ? signal : constants.signals[signal]);

/** A signal is how a daemon is meant to end. For a client it is a job left undone. */
export const statusAfter = (signal: NodeJS.Signals): number => (role === "daemon" ? 0 : signalStatus(signal));

export const setRole = (as: typeof role): void => {
  role = as;
};

export const catchStopSignals = (as: typeof role): void => {
  role = as;
  for (const signal of STOP_SIGNALS) process.on(signal, () => handler(signal));
};

/** Replaces what a stop signal does, which at first is to exit at once. */
export const onStopSignal = (action: (signal: NodeJS.Signals) => void): void => {
  handler = action;
};
