import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { connect } from "../control/client.ts";
import { removeSocketsOf } from "../control/socket-path.ts";
import { isDead } from "../mount/liveness.ts";
import type { Mount } from "../mount/mount-table.ts";
import { findMount, unmount } from "../mount/unmount.ts";
import type { Problem } from "../problem.ts";
import { directory, toggle } from "./parameters.ts";

/** Calls that a fault rule holds keep the mount busy. Their callers get a second to finish. */
const unmountAfterRelease = Effect.fnUntraced(function* (directory: string, mount: Mount, problem: Problem) {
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
    if (yield* isDead(mount)) {
      removeSocketsOf(mount.device);
      return yield* unmount(mount, "lazily");
    }
    if (lazy) {
      // Once the mount is detached, nobody could find its daemon to let a held call go.
      yield* Effect.ignore(Effect.flatMap(connect(directory, "unmount"), ({ ask }) => ask("faultClear", {})));
      return yield* unmount(mount, "lazily");
    }
    yield* Effect.catch(unmount(mount, "if idle"), (problem) => unmountAfterRelease(directory, mount, problem));
  }),
).pipe(
  Command.withDescription("Unmount DIR, which ends its daemon and discards its contents"),
  Command.withExamples([{ command: "memfsd unmount /scratch" }]),
);
