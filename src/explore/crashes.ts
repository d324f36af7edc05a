/** `explore crashes`: one run of the workload, and the check in the states that a crash at each point can leave. */
import * as Effect from "effect/Effect";
import type { Problem } from "../support/problem.ts";
import { Blame } from "./findings/blame.ts";
import { type Conclusion, mustStop, notesOn, type Search, sampleNote } from "./search.ts";
import type { Crash } from "./states/crash.ts";
import { everyCrash, needsSample, sampleOfCrashes } from "./states/sample.ts";

export const exploreCrashes: (search: Search) => Effect.Effect<Conclusion, Problem> = Effect.fnUntraced(function* (
  search: Search,
) {
  const { plan, runner, verdicts, findings } = search;
  const run = yield* runner.runUndisturbed();
  yield* verdicts.requireGood(run, run.end, "after the whole workload");
  yield* verdicts.requireGood(run, 0, "before the workload");

  const keyOf = (crash: Crash): string => verdicts.keyOf(run, crash, run.trees.build(crash));
  const isSample = yield* needsSample(run.model, plan.maxStates, keyOf);
  const crashes = isSample ? sampleOfCrashes(run.model, plan, () => verdicts.count) : everyCrash(run.model);
  const blame = new Blame(run, verdicts, findings);

  for (const crash of crashes) {
    search.progress(crash.point / (run.end + 1));
    const { isGood, output } = yield* verdicts.on(run, crash);
    if (!isGood) yield* blame.examine(crash, output);
    if (mustStop(search)) break;
  }

  const notes = isSample ? [...notesOn(run), sampleNote(plan, "there are more")] : notesOn(run);
  return { isComplete: !isSample, notes };
}, Effect.scoped);
