/** Making sure that a path can take a new mount. */
import { mkdirSync, statSync } from "node:fs";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { isDead } from "./liveness.ts";
import { locate, MEMFSD_TYPE, type Mount } from "./mount-table.ts";
import type { Obstacle } from "./obstacles.ts";
import { detach } from "./unmount.ts";

const unreachable = (errno: number): Obstacle =>
  errno === errnos.ENOENT
    ? { reason: "the directory does not exist", remedy: "Create it first, or pass --mkdir." }
    : { reason: describeErrno(errno) };

const attempt = <A>(call: () => A): Effect.Effect<A, Obstacle> =>
  Effect.try({
    try: call,
    catch: (error) => unreachable(Math.abs((error as NodeJS.ErrnoException).errno ?? errnos.EIO)),
  });

const TAKEN: Obstacle = {
  reason: "memfsd is serving it already",
  remedy: "Use that mount, or end it first with: memfsd unmount",
};

export interface Mountpoint {
  /** The directory's real path. */
  readonly path: string;
  /** The mounts of dead daemons that were taken away. */
  readonly cleared: ReadonlyArray<Mount>;
}

/** Clears dead memfsd mounts from a directory, and refuses a live one. Any other filesystem stays, to be covered. */
export const prepareMountpoint = Effect.fnUntraced(function* (
  given: string,
  mayCreate: boolean,
): Effect.fn.Return<Mountpoint, Obstacle> {
  if (mayCreate && Result.isFailure(locate(given))) yield* attempt(() => mkdirSync(given, { recursive: true }));
  const cleared: Array<Mount> = [];
  for (;;) {
    const { path, mount } = yield* Effect.fromResult(Result.mapError(locate(given), unreachable));
    if (mount?.type !== MEMFSD_TYPE) {
      const stats = yield* attempt(() => statSync(path));
      return stats.isDirectory() ? { path, cleared } : yield* Effect.fail({ reason: "it is not a directory" });
    }
    if (!(yield* isDead(mount))) return yield* Effect.fail(TAKEN);
    yield* detach(mount, "lazily");
    yield* Effect.logInfo(`Cleared a dead mount from ${path}.`);
    cleared.push(mount);
  }
});
