/** Tells a caller that is being killed from one that will handle its signal. INTERRUPT is the same for both. */
import { constants } from "node:os";
import type { InHeader } from "../protocol/structs.ts";
import { maskOf } from "../support/proc.ts";
import { readCallerFile } from "./caller-thread.ts";

/** The signals that do not end a process by default. */
const HARMLESS = ["SIGCHLD", "SIGCONT", "SIGSTOP", "SIGTSTP", "SIGTTIN", "SIGTTOU", "SIGURG", "SIGWINCH"] as const;
const HARMLESS_MASK = HARMLESS.reduce((mask, name) => mask | (1n << BigInt(constants.signals[name] - 1)), 0n);

/** Among a thread's flags: it has taken a fatal signal, and is on its way out. */
const PF_SIGNALED = 0x400;

/** The kernel turns most fatal signals into SIGKILL, but not one that dumps core or that comes behind another. */
const hasFatalSignal = (status: string | undefined): boolean => {
  const mask = (field: string): bigint => maskOf(status, field);
  const pending = mask("SigPnd") | mask("ShdPnd");
  const survived = mask("SigBlk") | mask("SigIgn") | mask("SigCgt") | HARMLESS_MASK;
  return (pending & ~survived) !== 0n;
};

/** The command's name may contain anything. The flags are the seventh field after it. */
const hasTakenFatalSignal = (stat = ""): boolean => {
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return (Number(fields[6]) & PF_SIGNALED) !== 0;
};

/** False if /proc does not show the caller. */
export const isBeingKilled = (header: InHeader): boolean =>
  hasFatalSignal(readCallerFile(header, "status")) || hasTakenFatalSignal(readCallerFile(header, "stat"));
