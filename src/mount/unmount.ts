/** Taking a mount away: by umount2(2) where that is allowed, and otherwise through the helper. */
import { resolve } from "node:path";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { MNT_DETACH, MNT_FORCE, UMOUNT_NOFOLLOW } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { umount } from "../../ffi/mount.ts";
import {
  describeUnlocated,
  locate,
  locateWithoutHanging,
  MEMFSD_TYPE,
  type Mount,
  mountTable,
} from "../support/mount-table.ts";
import { cannot, Problem } from "../support/problem.ts";
import { unmountByHelper } from "./fusermount.ts";
import { holdersOf } from "./holders.ts";
import { NO_FUSERMOUNT, type Obstacle } from "./obstacles.ts";

/** The memfsd mount on a directory. `verb` says in the message what was to be done with it. */
export const findMount = Effect.fnUntraced(function* (given: string, verb: string): Effect.fn.Return<Mount, Problem> {
  const problem = (reason: string, remedy?: string): Problem => cannot(`${verb} ${given}`, reason, remedy);
  if (given === "") return yield* new Problem({ message: `cannot ${verb} a directory whose name is empty.` });
  // Even a `.` at the end would ask the mount's daemon, which may be stuck.
  const path = given.split("/").includes("..") ? given : resolve(given);
  const { mount, container } = yield* Effect.mapError(locateWithoutHanging(path), (errno) =>
    problem(describeUnlocated(errno)),
  );
  if (mount === undefined && container?.type === MEMFSD_TYPE) {
    return yield* problem("it is not a mountpoint", `The mount that it lies in is ${container.path}.`);
  }
  if (mount === undefined) return yield* problem("nothing is mounted there");
  if (mount.type !== MEMFSD_TYPE) return yield* problem(`it is a ${mount.type} mount, not one of memfsd`);
  return mount;
});

const busy = (mount: Mount): Obstacle => ({
  reason: `it is busy: ${holdersOf(mount).join("; ") || "something that this user cannot see is using it"}`,
  remedy: "End those uses, or pass --lazy to detach it now.",
});

/**
 * A lazy unmount succeeds while files are open, and leaves them working until they are closed.
 * One by force also ends the connection, so that it cannot wait for a daemon that is stuck.
 */
const FLAGS = { "if idle": 0, lazily: MNT_DETACH, "by force": MNT_DETACH | MNT_FORCE } as const;
type Manner = keyof typeof FLAGS;

export const detach = Effect.fnUntraced(function* (mount: Mount, manner: Manner): Effect.fn.Return<void, Obstacle> {
  let errno = -umount(mount.path, UMOUNT_NOFOLLOW | FLAGS[manner]);
  // Older kernels keep force from the root of a user namespace.
  if (errno === errnos.EPERM && manner === "by force") errno = -umount(mount.path, UMOUNT_NOFOLLOW | FLAGS.lazily);
  if (errno === 0) return;
  if (errno === errnos.EBUSY) return yield* Effect.fail(busy(mount));
  if (errno !== errnos.EPERM) return yield* Effect.fail({ reason: describeErrno(errno) });
  yield* Effect.mapError(unmountByHelper(mount.path, manner !== "if idle"), (failure) => {
    if (failure._tag === "Missing") return NO_FUSERMOUNT;
    return failure.words.includes("busy") ? busy(mount) : { reason: failure.words };
  });
});

export const unmount = (mount: Mount, manner: Manner): Effect.Effect<void, Problem> =>
  Effect.mapError(detach(mount, manner), ({ reason, remedy }) => cannot(`unmount ${mount.path}`, reason, remedy));

/** Unmounts the daemon's own mount, wherever it is by now. What has been mounted in its place or on top stays. */
export const unmountOwn = Effect.fnUntraced(function* (own: Mount): Effect.fn.Return<void, Problem> {
  const current = mountTable().find(({ id, device }) => id === own.id && device === own.device);
  if (current === undefined) return;
  const topmost = Result.getOrUndefined(locate(current.path))?.mount;
  if (topmost?.id === own.id) return yield* unmount(current, "by force");
  return yield* new Problem({ message: `cannot unmount ${current.path}: another mount covers it.` });
});
