import * as Effect from "effect/Effect";
import type { Problem } from "../support/problem.ts";
import { stateOf } from "./judges/judge.ts";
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
  onBad: (crash: Crash, output: string) => Effect.Effect<"go on" | "stop", Problem>,
): Effect.fn.Return<Coverage, Problem> {
  const { plan, verdicts } = search;
  const tried = new Set<string>();
  const keyOf = (crash: Crash): string => verdicts.keyOf(stateOf(run, crash));
  const isSample = yield* needsSample(model, plan.maxStates, keyOf);
  const crashes = isSample ? sampleOfCrashes(model, plan, () => tried.size + 2) : everyCrash(model);

  for (const crash of crashes) {
    yield* search.progress(crash.point / (run.end + 1));
    const { complaint, key } = yield* verdicts.on(run, crash);
    tried.add(key);
    if (complaint !== undefined && (yield* onBad(crash, complaint)) === "stop") break;
  }
  return { states: tried.size, isSample };
});
