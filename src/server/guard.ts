/** The daemon's side of the guard process, which `daemon/notifier/guard.ts` explains. */
import { check } from "../../ffi/errno.ts";
import { close, memfdCreate, pwrite, setNonBlocking } from "../../ffi/io.ts";
import { socketPair } from "../../ffi/sockets.ts";
import { GUARD, selfCommand } from "../support/entry-points.ts";
import { ownIdentity } from "../support/process-state.ts";

export interface Guard {
  /** Records the id of a recent request. */
  tell(requestId: Uint8Array): void;
  /** Makes the guard exit. */
  dismiss(): void;
}

/** Starts a guard for a device. Throws on failure. */
export const startGuard = (device: number): Guard => {
  const record = check("memfd_create", memfdCreate("guard"));
  // Nothing is sent. The guard exits when our end closes, at the latest when the last thread of this process has gone.
  const [ours, theirs] = socketPair();
  try {
    // In a session of its own, it outlives a signal to the daemon's process group.
    Bun.spawn([...selfCommand(), GUARD, ownIdentity()], {
      cwd: "/",
      env: {},
      // The device goes first: as an inherited descriptor it may be 3 or 4, which the later ones overwrite.
      stdio: [device, "ignore", "ignore", theirs, record],
      detached: true,
    }).unref();
  } finally {
    close(theirs);
    // Bun makes a child's standard input blocking, and the child shares that flag with us.
    setNonBlocking(device);
  }
  return { tell: (requestId) => void pwrite(record, requestId, 0n), dismiss: () => [ours, record].forEach(close) };
};
