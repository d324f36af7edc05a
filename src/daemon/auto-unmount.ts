/** `-o auto_unmount`: the daemon's side of `cli/unmounter.ts`. */
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { UNMOUNTER } from "../support/entry-points.ts";
import type { Mount } from "../support/mount-table.ts";
import { cannot, type Problem } from "../support/problem.ts";
import { startWatchdog } from "../support/watchdog.ts";

/** Starts a process that unmounts if this one dies. The option of fusermount3 would not serve root, nor before 3.15. */
export const watchForDeath = Effect.fnUntraced(function* (
  own: Mount | undefined,
): Effect.fn.Return<void, Problem, Scope.Scope> {
  if (own === undefined) return yield* Effect.logWarning("auto_unmount is ignored: whoever has mounted must unmount.");
  const start = Effect.try({
    try: () => startWatchdog([UNMOUNTER, `${own.id}`, own.device]),
    catch: (error) => cannot("start the process for auto_unmount", (error as Error).message),
  });
  yield* Effect.acquireRelease(start, (dismiss) => Effect.sync(dismiss));
});
