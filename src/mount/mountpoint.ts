/** Checks and prepares a directory for use as a mountpoint. */

import { mkdirSync, realpathSync, rmdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import type * as Scope from "effect/Scope";
import { O_RDONLY } from "../../ffi/constants.ts";
import { errnos } from "../../ffi/errno.ts";
import { close, open, tryLock } from "../../ffi/io.ts";
import { locate, locateIfPresent } from "../support/locate.ts";
import { MEMFSD_TYPE, type Mount } from "../support/mount-table.ts";
import { describeError } from "../support/plain-problem.ts";
import type { Obstacle } from "./obstacles.ts";
import { detach } from "./unmount.ts";

const obstacleOf = (error: unknown): Obstacle =>
  (error as NodeJS.ErrnoException).code === "ENOENT"
    ? { reason: "the directory does not exist", remedy: "Create it first, or pass --mkdir.", isMountpointMissing: true }
    : { reason: describeError(error) };

const orObstacle = <A>(call: () => A): Effect.Effect<A, Obstacle> => Effect.try({ try: call, catch: obstacleOf });

const ALREADY_MOUNTED: Obstacle = {
  reason: "memfsd is serving it already",
  remedy: "Use that mount, or end it first with: memfsd unmount",
};

/** Creates a directory, and the missing ones above it. Unless `isKept` when the scope closes, they are removed again. */
export const createMountpoint = Effect.fnUntraced(function* (
  given: string,
  isKept: () => boolean,
): Effect.fn.Return<void, Obstacle, Scope.Scope> {
  const missing: Array<string> = [];
  for (let path = given; path !== dirname(path) && locateIfPresent(path) === undefined; path = dirname(path)) {
    missing.unshift(path);
  }
  for (const path of missing) {
    // That gives undefined if the directory exists by now, as `a/..` does.
    const create = orObstacle(() => mkdirSync(path, { recursive: true }) && realpathSync(path));
    yield* Effect.acquireRelease(create, (created) =>
      created && !isKept() ? Effect.ignore(orObstacle(() => rmdirSync(created))) : Effect.void,
    );
  }
});

/**
 * Returns the directory's real path. A memfsd mount that is already on it is detached if `isDead` says so, and is an
 * error otherwise. A mount of another filesystem is left in place, and the new mount will cover it.
 */
export const prepareMountpoint = Effect.fnUntraced(function* (
  given: string,
  isDead: (mount: Mount) => Effect.Effect<boolean>,
): Effect.fn.Return<string, Obstacle> {
  for (;;) {
    const { path, mount } = yield* orObstacle(() => locate(given));
    if (mount?.type !== MEMFSD_TYPE) {
      const stats = yield* orObstacle(() => statSync(path));
      return stats.isDirectory() ? path : yield* Effect.fail({ reason: "it is not a directory" });
    }
    if (!(yield* isDead(mount))) return yield* Effect.fail(ALREADY_MOUNTED);
    yield* detach(mount, "by force");
    yield* Effect.logInfo(`Cleared a dead mount from ${path}.`);
  }
});

/** Any user who can read a directory can lock it for ever, so after these tries we go on without the lock. */
const LOCK_TRIES = { times: 750, schedule: Schedule.spaced(2) };

/** Runs `step` under a flock(2) on the mountpoint's parent, so that daemons starting together mount one at a time. */
export const withMountLock = <A, E, R>(path: string, step: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.acquireUseRelease(
    Effect.sync(() => open(dirname(path), O_RDONLY)),
    (fd) => {
      const isHeldByOthers = Effect.sync(() => tryLock(fd) === -errnos.EAGAIN);
      return Effect.andThen(Effect.repeat(isHeldByOthers, { ...LOCK_TRIES, while: (isHeld) => isHeld }), step);
    },
    (fd) => Effect.sync(() => close(fd)),
  );
