/** The daemon's side of the guard process, which `daemon/notifier/guard.ts` explains. */
import { check } from "../../ffi/errno.ts";
import { close, memfdCreate, pwrite, setNonBlocking } from "../../ffi/io.ts";
import { socketPair } from "../../ffi/sockets.ts";
import { GUARD, SELF } from "../support/entry-points.ts";
import { ownIdentity } from "../support/process-state.ts";

/** Starts a guard for a device. Returns a function that records the id of a recent request for it. Throws on failure. */
export const startGuard = (device: number): ((requestId: Uint8Array) => void) => {
  const record = check("memfd_create", memfdCreate("guard"));
  // Our end is never used. It closes when the last thread of this process has gone.
  const [, theirs] = socketPair();
  try {
    // In a session of its own, it outlives a signal to the daemon's process group.
    Bun.spawn([...SELF, GUARD, ownIdentity()], {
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
  return (requestId) => void pwrite(record, requestId, 0n);
};
