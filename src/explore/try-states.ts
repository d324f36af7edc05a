import * as Effect from "effect/Effect";
import type { Run } from "./runner.ts";
import type { Search } from "./search.ts";
import type { Crash } from "./states/crash.ts";
import type { Model } from "./states/model.ts";
import { everyCrash, needsSample, sampleOfCrashes } from "./states/sample.ts";

export interface Coverage {
  /** How many different states were tried. */
  readonly states: number;
  readonly isSample: boolean;
}

/** The search itself: judges the states that a model allows, and hands each bad one to `onBad`. */
export const tryStates = Effect.fnUntraced(function* (
  search: Search,
  run: Run,
  model: Model,
  onBad: (crash: Crash, output: string) => Effect.Effect<"go on" | "stop">,
): Effect.fn.Return<Coverage> {
  const { plan, verdicts } = search;
  const tried = new Set<string>();
  const keyOf = (crash: Crash): string => verdicts.keyOf(run, crash, run.trees.build(crash));
  const isSample = yield* needsSample(model, plan.maxStates, keyOf);
  const crashes = isSample ? sampleOfCrashes(model, plan, () => tried.size + 2) : everyCrash(model);

  for (const crash of crashes) {
    search.progress(crash.point / (run.end + 1));
    const { isGood, output, key } = yield* verdicts.on(run, crash);
    tried.add(key);
    if (!isGood && (yield* onBad(crash, output)) === "stop") break;
  }
  return { states: tried.size, isSample };
});
