/** The daemon's side of the guard process, which `daemon/notifier/guard.ts` explains. */
import { check } from "../../ffi/errno.ts";
import { close, memfdCreate, pwrite, setNonBlocking } from "../../ffi/io.ts";
import { GUARD } from "../support/entry-points.ts";
import { ownIdentity } from "../support/process-state.ts";
import { startWatchdog } from "../support/watchdog.ts";

export interface Guard {
  /** Records the id of a recent request. */
  tell(requestId: Uint8Array): void;
  /** Makes the guard exit. */
  dismiss(): void;
}

/** Starts a guard for a device. Throws on failure. */
export const startGuard = (device: number): Guard => {
  const record = check("memfd_create", memfdCreate("guard"));
  try {
    const dismissGuard = startWatchdog([GUARD, ownIdentity()], device, record);
    const dismiss = (): void => {
      dismissGuard();
      close(record);
    };
    return { tell: (requestId) => void pwrite(record, requestId, 0n), dismiss };
  } finally {
    // Bun makes a child's standard input blocking, and the child shares that flag with us.
    setNonBlocking(device);
  }
};
