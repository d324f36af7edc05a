import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { findMount } from "../client/find-mount.ts";
import { hasZombieDaemon, isDead, removeAbandonedSockets } from "../control/liveness.ts";
import { unmount } from "../mount/unmount.ts";
import type { Mount } from "../support/mount-table.ts";
import type { Problem } from "../support/problem.ts";
import { fromPromise } from "../support/problem.ts";
import { connect } from "./connect.ts";
import { directory, toggle } from "./parameters.ts";

/** Nothing is lost with a dead mount. Calls that a fault rule holds are let go, and their callers get a second to finish. */
const unmountBusy = Effect.fnUntraced(function* (mount: Mount, problem: Problem) {
  if (yield* Effect.promise(() => isDead(mount))) return yield* unmount(mount, "lazily");
  const release = Effect.flatMap(connect(mount.path, "unmount"), ({ ask }) => ask("faultRelease", {}));
  if ((yield* Effect.mapError(release, () => problem)).released === 0) return yield* problem;
  const attempt = Effect.tapError(unmount(mount, "if idle"), () => Effect.ignore(release));
  yield* Effect.retry(attempt, { times: 50, schedule: Schedule.spaced(20) });
});

const unmountGently = Effect.fnUntraced(function* (mount: Mount, lazy: boolean) {
  // Once the mount is detached, nobody could find its daemon to let a held call go.
  if (lazy) yield* Effect.ignore(Effect.flatMap(connect(mount.path, "unmount"), ({ ask }) => ask("faultClear", {})));
  yield* Effect.catch(unmount(mount, lazy ? "lazily" : "if idle"), (problem) => unmountBusy(mount, problem));
});

export const unmountCommand = Command.make(
  "unmount",
  { directory, lazy: toggle("lazy", "Detach a busy mount now, and let open files work until they are closed") },
  Effect.fnUntraced(function* ({ directory, lazy }) {
    const mount = yield* fromPromise(() => findMount(directory, "unmount"));
    // This process must not be what keeps the mount busy.
    process.chdir("/");
    // Any other way of unmounting could wait for a zombie's notification, and would leave its callers hanging.
    const needsAbort = hasZombieDaemon(mount) && (yield* Effect.promise(() => isDead(mount)));
    yield* needsAbort ? unmount(mount, "by force") : unmountGently(mount, lazy === true);
    yield* Effect.promise(() => removeAbandonedSockets(mount));
  }),
).pipe(
  Command.withDescription("Unmount DIR, which ends its daemon and discards its contents"),
  Command.withExamples([{ command: "memfsd unmount scratch" }]),
);
