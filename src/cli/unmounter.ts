/** The process behind `-o auto_unmount`. It sleeps until the daemon has gone, and removes the mount if that is left. */
import { poll } from "../support/attempts.ts";
import { mountTable } from "../support/mount-table.ts";
import { becomeWatchdog, isDismissed } from "../support/watchdog.ts";

/** A dying daemon may free gigabytes before its connection ends. */
const CONNECTION_END = { intervalMs: 50, timeoutMs: 10_000 };

export const runUnmounter = async (id: number, device: string): Promise<void> => {
  const lifeline = becomeWatchdog();
  while (lifeline.wait() <= 0);
  if (isDismissed()) return;

  const [{ isDead, removeAbandonedSockets }, { unmountOwn }, Effect] = await Promise.all([
    import("../control/liveness.ts"),
    import("../mount/unmount.ts"),
    import("effect/Effect"),
  ]);
  await poll(CONNECTION_END, async () => {
    // A new mount may have been given the same numbers, but it would be alive.
    const own = mountTable().find((mount) => mount.id === id && mount.device === device);
    if (own === undefined) return "gone";
    if (!(await isDead(own))) return undefined;
    await Effect.runPromise(unmountOwn(own));
    await removeAbandonedSockets(own);
    return "removed";
  });
};
