/** Unmounting: by umount2(2) if permitted, and otherwise through fusermount3. */

import { writeFileSync } from "node:fs";
import * as Effect from "effect/Effect";
import { MNT_DETACH, MNT_FORCE, UMOUNT_NOFOLLOW } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { umount } from "../../ffi/mount.ts";
import { attempt } from "../support/attempts.ts";
import { locateIfPresent } from "../support/locate.ts";
import { type Mount, mountTable } from "../support/mount-table.ts";
import { cannot, Problem } from "../support/problem.ts";
import { unmountByHelper } from "./fusermount.ts";
import { holdersOf } from "./holders.ts";
import { NO_FUSERMOUNT, type Obstacle } from "./obstacles.ts";

const busy = (mount: Mount): Obstacle => ({
  reason: `it is busy: ${holdersOf(mount).join("; ") || "something that this user cannot see is using it"}`,
  remedy: "End those uses, or pass --lazy to detach it now.",
});

/**
 * A lazy unmount succeeds while files are open, and leaves them working until they are closed. A forced one also aborts
 * the FUSE connection, so it cannot block on a daemon that is stuck.
 */
const FLAGS = { "if idle": 0, lazily: MNT_DETACH, "by force": MNT_DETACH | MNT_FORCE } as const;
type UnmountMode = keyof typeof FLAGS;

/** Aborts a connection through the fusectl filesystem, which a mount's owner may do if the host has mounted that. */
const abort = ({ device }: Mount): void =>
  attempt(() => writeFileSync(`/sys/fs/fuse/connections/${device.split(":")[1]}/abort`, "1", { flag: "a" }));

export const detach = Effect.fnUntraced(function* (mount: Mount, mode: UnmountMode): Effect.fn.Return<void, Obstacle> {
  let errno = -umount(mount.path, UMOUNT_NOFOLLOW | FLAGS[mode]);
  // MNT_FORCE is denied to ordinary users, and by older kernels to root in a user namespace.
  if (errno === errnos.EPERM && mode === "by force") {
    abort(mount);
    errno = -umount(mount.path, UMOUNT_NOFOLLOW | FLAGS.lazily);
  }
  if (errno === 0) return;
  if (errno === errnos.EBUSY) return yield* Effect.fail(busy(mount));
  if (errno !== errnos.EPERM) return yield* Effect.fail({ reason: describeErrno(errno) });
  yield* Effect.mapError(unmountByHelper(mount.path, mode !== "if idle"), (failure) => {
    if (failure._tag === "Missing") return NO_FUSERMOUNT;
    return failure.message.includes("busy") ? busy(mount) : { reason: failure.message };
  });
});

export const unmount = (mount: Mount, mode: UnmountMode): Effect.Effect<void, Problem> =>
  Effect.mapError(detach(mount, mode), ({ reason, remedy }) => cannot(`unmount ${mount.path}`, reason, remedy));

/**
 * Unmounts the daemon's own mount, even if it has been moved. It never unmounts another mount that has replaced or
 * covered it, and fails if it is covered.
 */
export const unmountOwn = Effect.fnUntraced(function* (own: Mount): Effect.fn.Return<void, Problem> {
  const current = mountTable().find(({ id, device }) => id === own.id && device === own.device);
  if (current === undefined) return;
  const topmost = locateIfPresent(current.path)?.mount;
  if (topmost?.id === own.id) return yield* unmount(current, "by force");
  return yield* new Problem({ message: `cannot unmount ${current.path}: another mount covers it.` });
});
