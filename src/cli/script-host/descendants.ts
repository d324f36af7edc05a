/** Finding all that this process has started. Not every kernel lists a process's children, so this reads all of /proc. */
import { fieldOf, listIfPresent, readIfPresent } from "../../support/proc.ts";

export interface Descendant {
  /** For signals. */
  readonly pid: number;
  /** Its name in /proc, which differs from `pid` if that is the /proc of an outer PID namespace. */
  readonly entry: string;
  /** Whether it has a processor or waits for one. */
  readonly isRunnable: boolean;
}

/** Unlike `stat`, this does not wait for a stranger that is stuck in execve(2). */
const statusOf = (entry: string): string | undefined => readIfPresent(`/proc/${entry}/status`);

/** A process's ids, from the PID namespace of /proc inwards. */
const idsIn = (status: string | undefined): ReadonlyArray<string> =>
  (fieldOf(status, "NSpid") ?? fieldOf(status, "Pid"))?.split("\t") ?? [];

/** Parents come before their children. */
export const descendants = (): ReadonlyArray<Descendant> => {
  const ownIds = idsIn(statusOf("self"));
  const entries = listIfPresent("/proc").filter((name) => /^\d+$/.test(name));
  const statuses = entries.flatMap((entry) => statusOf(entry) ?? []);
  const byParent = Map.groupBy(statuses, (status) => fieldOf(status, "PPid"));
  const beneath = (parent: string | undefined): ReadonlyArray<Descendant> =>
    (byParent.get(parent) ?? []).flatMap((status) => {
      const ids = idsIn(status);
      const [entry = ""] = ids;
      const isRunnable = fieldOf(status, "State")?.startsWith("R") ?? false;
      return [{ pid: Number(ids[ownIds.length - 1]), entry, isRunnable }, ...beneath(entry)];
    });
  return beneath(ownIds[0]);
};
