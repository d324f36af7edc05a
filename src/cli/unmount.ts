import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { removeSocketsOf } from "../control/socket-path.ts";
import { isDead } from "../mount/liveness.ts";
import { findMount, unmount } from "../mount/unmount.ts";
import { directory, toggle } from "./parameters.ts";

export const unmountCommand = Command.make(
  "unmount",
  { directory, lazy: toggle("lazy", "Detach a busy mount now, and let open files work until they are closed") },
  Effect.fnUntraced(function* ({ directory, lazy }) {
    const mount = yield* findMount(directory, "unmount");
    if (yield* isDead(mount)) {
      removeSocketsOf(mount.device);
      return yield* unmount(mount, "lazily");
    }
    yield* unmount(mount, lazy ? "lazily" : "if idle");
  }),
).pipe(
  Command.withDescription("Unmount DIR, which ends its daemon and discards its contents"),
  Command.withExamples([{ command: "memfsd unmount /scratch" }]),
);
