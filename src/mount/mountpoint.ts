/** Making sure that a path can take a new mount. */

import { mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { O_RDONLY } from "../../ffi/constants.ts";
import { errnos } from "../../ffi/errno.ts";
import { close, open, tryLock } from "../../ffi/io.ts";
import { describeUnlocated, locate, MEMFSD_TYPE, type Mount } from "../support/mount-table.ts";
import type { Obstacle } from "./obstacles.ts";
import { detach } from "./unmount.ts";

const unreachable = (errno: number): Obstacle =>
  errno === errnos.ENOENT
    ? { reason: "the directory does not exist", remedy: "Create it first, or pass --mkdir." }
    : { reason: describeUnlocated(errno) };

const attempt = <A>(call: () => A): Effect.Effect<A, Obstacle> =>
  Effect.try({
    try: call,
    catch: (error) => unreachable(Math.abs((error as NodeJS.ErrnoException).errno ?? errnos.EIO)),
  });

const TAKEN: Obstacle = {
  reason: "memfsd is serving it already",
  remedy: "Use that mount, or end it first with: memfsd unmount",
};

/**
 * Returns the directory's real path. It clears the memfsd mounts on it that `isDead`, and refuses any other of them.
 * Another filesystem stays, to be covered.
 */
export const prepareMountpoint = Effect.fnUntraced(function* (
  given: string,
  mayCreate: boolean,
  isDead: (mount: Mount) => Effect.Effect<boolean>,
): Effect.fn.Return<string, Obstacle> {
  if (mayCreate && Result.isFailure(locate(given))) yield* attempt(() => mkdirSync(given, { recursive: true }));
  for (;;) {
    const { path, mount } = yield* Effect.fromResult(Result.mapError(locate(given), unreachable));
    if (mount?.type !== MEMFSD_TYPE) {
      const stats = yield* attempt(() => statSync(path));
      return stats.isDirectory() ? path : yield* Effect.fail({ reason: "it is not a directory" });
    }
    if (!(yield* isDead(mount))) return yield* Effect.fail(TAKEN);
    yield* detach(mount, "lazily");
    yield* Effect.logInfo(`Cleared a dead mount from ${path}.`);
  }
});

/** Anyone who can read a directory can lock it, so the lock is waited for only this many times 2 ms. */
const LOCK_TRIES = 750;

/** Makes daemons that start at once take turns, by a lock on the mountpoint's parent. */
export const inTurn = <A, E, R>(path: string, step: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.acquireUseRelease(
    Effect.sync(() => open(dirname(path), O_RDONLY)),
    Effect.fnUntraced(function* (fd) {
      for (let tries = 0; tries < LOCK_TRIES && tryLock(fd) === -errnos.EAGAIN; tries++) yield* Effect.sleep(2);
      return yield* step;
    }),
    (fd) => Effect.sync(() => close(fd)),
  );
