/** Taking a mount away: by umount2(2) where that is allowed, and otherwise through the helper. */
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { MNT_DETACH, UMOUNT_NOFOLLOW } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { umount } from "../../ffi/mount.ts";
import { Problem } from "../problem.ts";
import { unmountByHelper } from "./fusermount.ts";
import { locate, MEMFSD_TYPE, type Mount, mountTable } from "./mount-table.ts";
import { NO_FUSERMOUNT, type Obstacle } from "./obstacles.ts";

/** The memfsd mount on a directory. `verb` says in the message what was to be done with it. */
export const findMount = Effect.fnUntraced(function* (given: string, verb: string): Effect.fn.Return<Mount, Problem> {
  const problem = (reason: string): Problem => new Problem({ message: `cannot ${verb} ${given}: ${reason}.` });
  const { mount } = yield* Effect.fromResult(Result.mapError(locate(given), (errno) => problem(describeErrno(errno))));
  if (mount === undefined) return yield* problem("nothing is mounted there");
  if (mount.type !== MEMFSD_TYPE) return yield* problem(`it is a ${mount.type} mount, not one of memfsd`);
  return mount;
});

const BUSY: Obstacle = {
  reason: "it is busy",
  remedy: "Close the files that are open there, and leave the directory.",
};

const detach = (path: string, isLazy: boolean): Effect.Effect<void, Obstacle> => {
  const errno = -umount(path, UMOUNT_NOFOLLOW | (isLazy ? MNT_DETACH : 0));
  if (errno === 0) return Effect.void;
  if (errno !== errnos.EPERM) return Effect.fail(errno === errnos.EBUSY ? BUSY : { reason: describeErrno(errno) });
  return Effect.mapError(unmountByHelper(path, isLazy), (failure) => {
    if (failure._tag === "Missing") return NO_FUSERMOUNT;
    return failure.words.includes("busy") ? BUSY : { reason: failure.words };
  });
};

/** A lazy unmount succeeds while files are open, and leaves them working until they are closed. */
export const unmount = ({ path }: Mount, isLazy: boolean): Effect.Effect<void, Problem> =>
  Effect.mapError(
    Effect.suspend(() => detach(path, isLazy)),
    ({ reason, remedy }) => new Problem({ message: `cannot unmount ${path}: ${reason}.`, remedy }),
  );

/** Lazily unmounts the daemon's own mount, wherever it is by now. What has been mounted in its place or on top stays. */
export const unmountOwn = Effect.fnUntraced(function* (own: Mount): Effect.fn.Return<void, Problem> {
  const current = mountTable().find(({ id, device }) => id === own.id && device === own.device);
  if (current === undefined) return;
  const topmost = Result.getOrUndefined(locate(current.path))?.mount;
  if (topmost?.id === own.id) return yield* unmount(current, true);
  return yield* new Problem({ message: `cannot unmount ${current.path}: another mount covers it.` });
});
