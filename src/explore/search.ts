/** What the searches for crashes and for errors work with, and what they come to. */
import * as Effect from "effect/Effect";
import type { Cure, Plan, Report, Shapes } from "../control/exploring.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { Problem } from "../support/problem.ts";
import { type Findings, MOST_FINDINGS } from "./findings/findings.ts";
import type { Looks } from "./judges/looks.ts";
import { MISSED_CHANGES_NOTE, notesOnWatching, stopNote } from "./notes.ts";
import type { Run, Runner } from "./runner.ts";
import type { Verdicts } from "./verdicts.ts";

export interface Search {
  readonly plan: Plan;
  readonly fs: Filesystem;
  readonly runner: Runner;
  readonly verdicts: Verdicts;
  readonly findings: Findings;
  readonly looks: Looks;
  /** A sentence on each process that a script has left running. */
  readonly leftovers: ReadonlySet<string>;
  /** Runs `judging`, and `chore` whenever that has handed the client a task. The state is in the mount by then. */
  meanwhile<A>(chore: () => void, judging: Effect.Effect<A>): Effect.Effect<A>;
  /** Says how much of the search is done, from 0 to 1, if that is known. */
  progress(share: number | undefined): Effect.Effect<void>;
}

/** What a search has to say, beside its findings. */
export interface Conclusion {
  readonly undisturbed: Run;
  /** How many states it has checked, if not all that were. Those for a cure do not count. */
  readonly states?: number;
  readonly isComplete: boolean;
  readonly shapes: Shapes;
  readonly notes: ReadonlyArray<string>;
  /** Why it cannot vouch for the workload. */
  readonly problem?: string | undefined;
  readonly cure?: Cure;
}

export const mustStop = ({ verdicts, findings }: Search): boolean =>
  verdicts.hasHung || findings.count >= MOST_FINDINGS;

export const reportOf = Effect.fnUntraced(function* (
  search: Search,
  conclusion: Conclusion,
): Effect.fn.Return<Report, Problem> {
  const { plan, runner, verdicts, findings, looks, leftovers } = search;
  const { undisturbed, states = verdicts.count, shapes, cure } = conclusion;
  const reservations = findings.count === 0 ? yield* verdicts.judge.reservations() : { notes: [] };
  const problem = conclusion.problem ?? reservations.problem;
  const notes = [...conclusion.notes, ...(problem === undefined ? reservations.notes : []), ...leftovers];
  for (const id of findings.unkept) notes.push(`There was no snapshot memory left to keep the state of ${id}.`);
  if (mustStop(search)) notes.push(stopNote(verdicts.hasHung ? "a timeout" : `${MOST_FINDINGS} bugs`));
  if (plan.judge === "check" && looks.hasMissedChanges && problem === undefined) notes.push(MISSED_CHANGES_NOTE);
  const watching = { isScript: plan.outputPath !== undefined, hasStoppedWatching: runner.hasStoppedWatching };
  notes.push(...notesOnWatching(undisturbed, findings.all, watching));
  const isComplete = conclusion.isComplete && !mustStop(search);
  return { model: plan.model, states, isComplete, shapes, findings: findings.all, notes, problem, cure };
});
