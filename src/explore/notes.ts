/** The sentences in which a report says what the search could not see or did not try. */
import type { Finding, Order, Plan, ReportedCall, Shapes } from "../control/exploring.ts";
import { formatCount } from "../support/text.ts";
import type { Run } from "./runner.ts";

const LOSSES: ReadonlySet<ReportedCall["fate"]> = new Set(["lost", "torn", "data lost", "size lost"]);

const syncNote = (isScript: boolean): string =>
  "Linux does not pass sync(2) or syncfs(2) to FUSE, so they were not seen. " +
  "If the workload relies on them, as `sync` and `sync -f` do, " +
  `have it call ${isScript ? "`memfsd sync DIR`" : "`fs.sync()`"} too.`;

const MSYNC_NOTE = "The range of an msync could not be seen, so each counted as a sync of its whole file.";

const UNWATCHED_NOTE =
  "The workload failed while its syncs were watched, as one that uses sudo or seccomp can, so it was run again unwatched.";

const NO_FILTER_NOTE =
  "The workload's sync, syncfs and msync calls could not be watched: this system gave no seccomp listener.";

export const MISSED_CHANGES_NOTE = "The check never looked at a file or a name that the workload changed.";

export const stopNote = (reason: string): string => `The search was not complete: it stopped at ${reason}.`;

export const sampleNote = ({ maxStates, seed }: Plan, what: string, { covered, total }: Shapes): string =>
  `The search was not complete: ${what} than the limit of ${formatCount(maxStates)} states allows, ` +
  `so it took a sample with seed ${seed}. That covered ${formatCount(covered)} of ${formatCount(total)} shapes.`;

export const leftoverNote = (script: Order["kind"], command: string): string =>
  `A process of the ${script} was still running when that ended, and was killed: ${command}`;

/** What the record of the undisturbed run cannot show, as far as that could have changed the verdict. */
export const notesOnWatching = (
  { result, recording: { steps } }: Run,
  findings: ReadonlyArray<Finding>,
  { isScript, hasStoppedWatching }: { readonly isScript: boolean; readonly hasStoppedWatching: boolean },
): ReadonlyArray<string> => {
  const notes: Array<string> = [];
  if (hasStoppedWatching) notes.push(UNWATCHED_NOTE);
  else if (isScript && result.watching === undefined) notes.push(NO_FILTER_NOTE);
  // A server that was started earlier is no part of a watched script.
  const unseen = result.watching === undefined ? steps : steps.filter(({ program }) => program?.isUnfiltered);
  const mapped = new Set(steps.flatMap(({ isMapped, inode }) => (isMapped ? inode : [])));
  const rangeless = [...unseen, ...steps.filter(({ isRangeHidden }) => isRangeHidden)];
  if (rangeless.some(({ op, inode }) => op === "fdatasync" && mapped.has(inode))) notes.push(MSYNC_NOTE);
  const hasLosses = findings.some(({ calls }) => calls.some(({ fate }) => LOSSES.has(fate)));
  if (hasLosses && unseen.length > 0) notes.push(syncNote(isScript));
  return notes;
};
