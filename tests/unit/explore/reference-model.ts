/**
 * docs/crash-models.md once more, as plainly as can be: it looks at every subset of the changes, and keeps those that
 * break no rule. It is for records that make and move no directory.
 */
import { subsetsOf } from "../../support/records.ts";

const isShrink = (change) => change.kind === "size" && change.isShrink;
const isInJournal = (change) => change.kind === "name" || change.kind === "attributes" || isShrink(change);
const namesOf = (change) => change.rebindings ?? [];
const isBefore = (change, step) => change.step.index < step.index;

/** Whether `later` cannot be on the disk without `earlier`. */
const dependsOn = (later, earlier) => {
  if (earlier.id >= later.id) return false;
  if (later.kind === "name") {
    return namesOf(later).some((a) => namesOf(earlier).some((b) => a.parent === b.parent && a.name === b.name));
  }
  if (later.inode !== earlier.inode) return false;
  if (later.kind === "attributes") return earlier.kind === "attributes";
  if (later.kind === "size") return isShrink(earlier);
  return isShrink(earlier) && earlier.size <= later.start - (later.start % 4096n);
};

const covers = ({ scope, inode }, change) => {
  if (scope === "tree") return true;
  if (change.kind === "name") return namesOf(change).some(({ parent }) => parent === inode);
  return change.inode === inode && (scope === "inode" || change.kind !== "attributes");
};

/** What the syncs among `steps` have made durable. */
const forcedBy = (model, steps, changes) => {
  const forced = new Set();
  for (const step of steps.filter(({ sync }) => sync !== undefined)) {
    const { sync } = step;
    const earlier = changes.filter((change) => isBefore(change, step));
    const asked = earlier.filter((change) => covers(sync, change));
    const namings = earlier.filter((change) =>
      namesOf(change).some(({ after }) => after && after.target === sync.inode),
    );
    if (model === "linux" && namings[0]?.step.op === "create") {
      const isFirstFsync = sync.scope === "inode" && !forced.has(namings[0]);
      asked.push(...(isFirstFsync ? namings : [namings[0]]));
    }
    for (const change of asked) forced.add(change);
    for (const change of forced) for (const other of changes) if (dependsOn(change, other)) forced.add(other);
  }
  return forced;
};

/** Each set of changes that a crash at the point can lose. */
export const allowedLosses = (model, recording, point) => {
  const steps = recording.steps.slice(0, point);
  const changes = steps.flatMap((step) => step.changes);
  const forced = forcedBy(model, steps, changes);
  const isSyncedSince = (change) => steps.some((step) => isBefore(change, step) && step.sync?.inode === change.inode);
  const mustFollow = (later, earlier) =>
    model === "linux" &&
    earlier.id < later.id &&
    isInJournal(earlier) &&
    isInJournal(later) &&
    !forced.has(later) &&
    !isSyncedSince(later);

  return subsetsOf(changes).filter((lost) => {
    const kept = changes.filter((change) => !lost.includes(change));
    const isNeeded = (change) => kept.some((later) => dependsOn(later, change) || mustFollow(later, change));
    return !lost.some((change) => forced.has(change) || isNeeded(change));
  });
};
