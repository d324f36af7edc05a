import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { connect } from "../client/client.ts";
import { isDead, removeAbandonedSockets } from "../client/liveness.ts";
import { findMount, unmount } from "../mount/unmount.ts";
import type { Mount } from "../support/mount-table.ts";
import type { Problem } from "../support/problem.ts";
import { directory, toggle } from "./parameters.ts";

/** Nothing is lost with a dead mount. Calls that a fault rule holds are let go, and their callers get a second to finish. */
const unmountBusy = Effect.fnUntraced(function* (directory: string, mount: Mount, problem: Problem) {
  if (yield* isDead(mount)) return yield* unmount(mount, "lazily");
  const release = Effect.flatMap(connect(directory, "unmount"), ({ ask }) => ask("faultRelease", {}));
  if ((yield* Effect.mapError(release, () => problem)).released === 0) return yield* problem;
  const attempt = Effect.andThen(Effect.sleep(20), unmount(mount, "if idle"));
  yield* Effect.retry(
    Effect.tapError(attempt, () => Effect.ignore(release)),
    { times: 50 },
  );
});

export const unmountCommand = Command.make(
  "unmount",
  { directory, lazy: toggle("lazy", "Detach a busy mount now, and let open files work until they are closed") },
  Effect.fnUntraced(function* ({ directory, lazy }) {
    const mount = yield* findMount(directory, "unmount");
    // Once the mount is detached, nobody could find its daemon to let a held call go.
    if (lazy) yield* Effect.ignore(Effect.flatMap(connect(directory, "unmount"), ({ ask }) => ask("faultClear", {})));
    yield* Effect.catch(unmount(mount, lazy ? "lazily" : "if idle"), (problem) =>
      unmountBusy(directory, mount, problem),
    );
    yield* removeAbandonedSockets(mount);
  }),
).pipe(
  Command.withDescription("Unmount DIR, which ends its daemon and discards its contents"),
  Command.withExamples([{ command: "memfsd unmount /scratch" }]),
);
