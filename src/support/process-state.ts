/** Recognising a process that has ended but for a thread that the kernel will not let go. */
import { readIfPresent } from "./proc.ts";

const stateOf = (pid: string): { readonly identity: string; readonly state: string } | undefined => {
  const stat = readIfPresent(`/proc/${pid}/stat`);
  if (stat === undefined) return undefined;
  // The command's name comes second, and may contain anything. The start time is the 20th field after it.
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return { identity: `${Number.parseInt(stat, 10)}.${fields[19]}`, state: fields[0] ?? "" };
};

/** `PID.START_TIME`. A later process with the same id has another start time. */
export const ownIdentity = (): string => stateOf("self")?.identity ?? "0.0";

/** Whether a process's main thread has exited. Its descriptors stay open for as long as any other thread remains. */
export const isZombie = (identity: string): boolean => {
  const now = stateOf(identity.split(".")[0] ?? "");
  return now?.identity === identity && now.state === "Z";
};
