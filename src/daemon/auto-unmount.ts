/** `-o auto_unmount`: the daemon's side of `cli/unmounter.ts`. */
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { close, write } from "../../ffi/io.ts";
import { socketPair } from "../../ffi/sockets.ts";
import { selfCommand, UNMOUNTER } from "../support/entry-points.ts";
import type { Mount } from "../support/mount-table.ts";
import { cannot, type Problem } from "../support/problem.ts";

/** Starts a process that unmounts if this one dies. The option of fusermount3 would not serve root, nor before 3.15. */
export const watchForDeath = Effect.fnUntraced(function* (
  own: Mount | undefined,
): Effect.fn.Return<void, Problem, Scope.Scope> {
  if (own === undefined) return yield* Effect.logWarning("auto_unmount is ignored: whoever has mounted must unmount.");
  // Our end closes when we die. A byte before that says that we are unmounting ourselves.
  const [, theirs] = yield* Effect.acquireRelease(Effect.sync(socketPair), ([ours, theirs]) =>
    Effect.sync(() => [write(ours, Uint8Array.of(0)), close(ours), close(theirs)]),
  );
  yield* Effect.try({
    // In a session of its own, it outlives a signal to the daemon's process group.
    try: () =>
      Bun.spawn([...selfCommand(), UNMOUNTER, `${own.id}`, own.device], {
        ...{ cwd: "/", env: { PATH: process.env.PATH }, detached: true },
        stdio: ["ignore", "ignore", "ignore", theirs],
      }).unref(),
    catch: (error) => cannot("start the process for auto_unmount", (error as Error).message),
  });
});
