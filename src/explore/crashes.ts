/** `explore crashes`: one run of the workload, and the check in the states that a crash at each point can leave. */
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import type { Problem } from "../support/problem.ts";
import { Blame } from "./findings/blame.ts";
import { findCure } from "./findings/cure.ts";
import { noVerdict } from "./no-verdict.ts";
import { sampleNote } from "./notes.ts";
import type { Run } from "./runner.ts";
import { type Conclusion, mustStop, type Search } from "./search.ts";
import { tryStates } from "./try-states.ts";

const NO_CHANGE = {
  message: "the workload changed nothing in the explored directory, so no crash could lose anything.",
  remedy: "Have it write to files there. On a mount, a script runs there, so relative paths do.",
  inTest: { remedy: "Have it write to files under fs.path, and await that." },
};

export const exploreCrashes = Effect.fnUntraced(function* (
  search: Search,
): Effect.fn.Return<Conclusion, Problem, Scope.Scope> {
  const { plan, runner, verdicts, findings, looks } = search;
  const vet = Effect.fnUntraced(function* (run: Run) {
    looks.expect(run, plan.outputPath !== undefined);
    yield* verdicts.calibrate(run);
    if (run.recording.changes.length === 0) yield* noVerdict(NO_CHANGE.message, NO_CHANGE);
  });
  const run = yield* runner.runUndisturbed(vet);

  const blame = new Blame(run, verdicts, findings);
  const { isSample, shapes } = yield* tryStates(search, run, run.model, (crash, output) =>
    Effect.map(blame.examine(crash, output), () => (mustStop(search) ? "stop" : "go on")),
  );

  const notes = isSample ? [sampleNote(plan, "there are more", shapes)] : [];
  const conclusion = { undisturbed: run, states: verdicts.count, isComplete: !isSample, shapes, notes };
  if (findings.count === 0)
    return { ...conclusion, problem: plan.judge === "files" ? undefined : looks.problemOf(plan.judge) };
  if (verdicts.hasHung) return conclusion;
  // Nobody can tell how many rounds a cure takes.
  const curing = { ...search, progress: () => search.progress(undefined) };
  return { ...conclusion, cure: yield* findCure(curing, run) };
});
