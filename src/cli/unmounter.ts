/** The process behind `-o auto_unmount`. It sleeps until the daemon has gone, and removes the mount if that is left. */
import { makePoll, read } from "../../ffi/io.ts";
import { sleep } from "../support/attempts.ts";
import { mountTable } from "../support/mount-table.ts";

const LIFELINE = 3;

/** A dying daemon may free gigabytes before its connection ends. This is how many looks, 50 ms apart, wait for that. */
const LOOKS = 200;

export const runUnmounter = async (id: number, device: string): Promise<void> => {
  // A service manager sends these to all processes of a service, and this one must outlive the daemon.
  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT"]) process.on(signal, () => {});
  const lifeline = makePoll([LIFELINE]);
  while (lifeline.wait() <= 0);
  if (read(LIFELINE, new Uint8Array(1)) > 0) return;

  const [{ isDead, removeAbandonedSockets }, { unmountOwn }, Effect] = await Promise.all([
    import("../control/liveness.ts"),
    import("../mount/unmount.ts"),
    import("effect/Effect"),
  ]);
  for (let look = 0; look < LOOKS; look++) {
    // A new mount may have been given the same numbers, but it would be alive.
    const own = mountTable().find((mount) => mount.id === id && mount.device === device);
    if (own === undefined) return;
    if (await isDead(own)) return Effect.runPromise(unmountOwn(own)).then(() => removeAbandonedSockets(own));
    await sleep(50);
  }
};
