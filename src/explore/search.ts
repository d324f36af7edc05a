/** What the searches for crashes and for errors work with, and what they come to. */
import type { Plan, Report, ReportedCall } from "../control/exploring.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import { formatCount } from "../support/text.ts";
import { type Findings, MOST_FINDINGS } from "./findings/findings.ts";
import type { Run, Runner } from "./runner.ts";
import type { Verdicts } from "./verdicts.ts";

export interface Search {
  readonly plan: Plan;
  readonly fs: Filesystem;
  readonly runner: Runner;
  readonly verdicts: Verdicts;
  readonly findings: Findings;
  /** Says how much of the search is done, from 0 to 1. */
  progress(share: number): void;
}

/** What a search has to say, beside its findings. */
export interface Conclusion {
  readonly isComplete: boolean;
  readonly notes: ReadonlyArray<string>;
  /** Why it cannot vouch for the workload. */
  readonly problem?: string | undefined;
}

const SYNC_NOTE =
  "Linux does not pass sync(2) or syncfs(2) to FUSE, so they were not seen. " +
  "If the workload relies on them, as `sync` and `sync -f` do, have it call `memfsd sync DIR` or `fs.sync()` too.";

const MAPPING_NOTE = "Stores through a mapping were recorded when the kernel wrote them back, not when they were made.";

const LOSSES: ReadonlySet<ReportedCall["fate"]> = new Set(["lost", "torn", "data lost", "size lost"]);

export const mustStop = ({ verdicts, findings }: Search): boolean =>
  verdicts.hasHung || findings.count >= MOST_FINDINGS;

export const stopNote = (reason: string): string => `The search was not complete: it stopped at ${reason}.`;

export const sampleNote = ({ maxStates, seed }: Plan, what: string): string =>
  `The search was not complete: ${what} than the limit of ${formatCount(maxStates)} states allows, ` +
  `so it took a sample with seed ${seed}.`;

/** What the record of the undisturbed run cannot show. */
export const notesOn = ({ recording }: Run): ReadonlyArray<string> => {
  if (recording.changes.length === 0) return ["The workload changed nothing in the mount."];
  return recording.hasMappedWrites ? [MAPPING_NOTE] : [];
};

export const reportOf = (search: Search, conclusion: Conclusion): Report => {
  const { plan, verdicts, findings } = search;
  const notes = [...conclusion.notes];
  for (const id of findings.unkept) notes.push(`There was no snapshot memory left to keep ${id} for a replay.`);
  if (mustStop(search)) notes.push(stopNote(verdicts.hasHung ? "a timeout" : `${MOST_FINDINGS} bugs`));
  if (findings.all.some(({ calls }) => calls.some(({ fate }) => LOSSES.has(fate)))) notes.push(SYNC_NOTE);
  return {
    model: plan.model,
    states: verdicts.count,
    isComplete: conclusion.isComplete && !mustStop(search),
    findings: findings.all,
    notes,
    problem: conclusion.problem,
  };
};
