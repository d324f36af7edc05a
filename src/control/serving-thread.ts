import { Worker } from "node:worker_threads";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import { SERVING_THREAD } from "../entry-points.ts";
import { Problem } from "../problem.ts";
import type { ThreadEvent, ThreadStart } from "../server/thread.ts";

/** The serving thread, seen from the main one. Both effects fail if it crashes. */
export interface ServingThread {
  /** Waits until INIT has been answered. */
  readonly serving: Effect.Effect<void, Problem>;
  readonly unmounted: Effect.Effect<void, Problem>;
}

export const startServingThread = (start: ThreadStart): ServingThread => {
  const serving = Deferred.makeUnsafe<void, Problem>();
  const unmounted = Deferred.makeUnsafe<void, Problem>();
  const settle = (event: ThreadEvent, outcome: Effect.Effect<void, Problem>): void => {
    Deferred.doneUnsafe(serving, outcome);
    if (event === "unmounted") Deferred.doneUnsafe(unmounted, outcome);
  };
  new Worker(SERVING_THREAD, { workerData: start })
    .on("message", (event: ThreadEvent) => settle(event, Effect.void))
    .on("error", (error) => settle("unmounted", new Problem({ message: `the serving thread crashed: ${error}` })));
  return { serving: Deferred.await(serving), unmounted: Deferred.await(unmounted) };
};
