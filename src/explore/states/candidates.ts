/**
 * Which crashes are tried at one point. A model allows too many to try them all, so they come in families, each of
 * which stands for a way in which programs go wrong. docs/crash-models.md lists them.
 */
import type { Inode } from "../../fs/inode.ts";
import { itemAt } from "../../support/items.ts";
import { type Change, isAcknowledgement, isMetadata, isWrite, stepBefore } from "../record/record.ts";
import { type Crash, killAt, type Tear } from "./crash.ts";
import type { Choice, Model } from "./model.ts";
import { tearsOf } from "./tears.ts";

/** With no more pending changes than this, every combination is tried. */
const MOST_FOR_ALL_COMBINATIONS = 5;

/** Crashes that are counted first and made on demand, since a sample needs few. A place may be empty. */
export interface Candidates {
  readonly count: number;
  at(index: number): Crash | undefined;
}

const nothing: Choice = () => false;
export const everything: Choice = () => true;
const allData: Choice = ({ kind }) => kind === "data";

/** What is lost in the states that find the most bugs. */
export const BASIC_CHOICES: ReadonlyArray<Choice> = [nothing, everything, isWrite, allData, isMetadata];

const areStoresToOnePage = (a: Change, b: Change): boolean => {
  if (!a.step.isMapped || !b.step.isMapped || a.kind !== "data" || b.kind !== "data") return false;
  return a.inode === b.inode && a.start < b.end && b.start < a.end;
};

/** Makes a choice about one pending change, its target. */
type Family = (target: Change) => Choice;

export const oneCall: Family = (target) => (change) => change.step === target.step;
/** For a store through a mapping that is the same as its call, so this takes all stores to its pages instead. */
const oneChange: Family = (target) => (change) => change === target || areStoresToOnePage(change, target);
/** Losing just one write does nothing if the next is to the same sector. */
const writesToFileSince: Family = (target) => (change) =>
  isWrite(change) && change.inode === target.inode && change.id >= target.id;
const dataOfFile: Family = (target) => (change) => change.kind === "data" && change.inode === target.inode;
const writesToOtherFiles: Family = (target) => (change) => isWrite(change) && change.inode !== target.inode;
const otherWrites: Family = (target) => (change) => isWrite(change) && change.step !== target.step;
const everythingSince: Family = (target) => (change) => change.id >= target.id;

/** The other families, for `shapes.ts`. `furtherCandidates` says where each is tried. */
export const RARER_FAMILIES: ReadonlyArray<Family> = [
  oneChange,
  writesToFileSince,
  dataOfFile,
  writesToOtherFiles,
  otherWrites,
];

const firstWriteOfEachFile = (pending: ReadonlyArray<Change>): ReadonlySet<Change> => {
  const firsts = new Map<Inode, Change>();
  for (const change of pending) if (isWrite(change)) firsts.getOrInsert(change.inode, change);
  return new Set(firsts.values());
};

/** Writes are torn as they happen, and again at the last point at which they can be. */
const tearsAt = (model: Model, point: number): ReadonlyArray<Tear> => {
  const { steps } = model.recording;
  const isEnd = point === steps.length;
  const lastChance = isEnd ? [...model.targetsAt(point)] : model.settlingAt(point + 1);
  const earlier = lastChance.filter(({ step }) => step.index < point - 1);
  const justMade = steps[point - 1]?.changes.filter((change) => model.settledFrom(change) > point) ?? [];
  return [...earlier, ...justMade].flatMap(tearsOf);
};

const joined = (parts: ReadonlyArray<Candidates>): Candidates => ({
  count: parts.reduce((sum, { count }) => sum + count, 0),
  at(index) {
    let rest = index;
    for (const { count, at } of parts) {
      if (rest < count) return at(rest);
      rest -= count;
    }
    return undefined;
  },
});

/** The basic crashes of a point. The first loses nothing. */
export const basicCandidates = (model: Model, point: number): Candidates => ({
  count: model.pendingAt(point).size === 0 ? 1 : BASIC_CHOICES.length,
  at: (index) => model.losing(point, itemAt(BASIC_CHOICES, index)),
});

/** All other crashes that are tried at a point. */
export const furtherCandidates = (model: Model, point: number): Candidates => {
  const isFew = model.pendingAt(point).size <= MOST_FOR_ALL_COMBINATIONS;
  const targets = (): ReadonlySet<Change> => (isFew ? model.pendingAt(point) : model.targetsAt(point));
  const count = targets().size;
  // These take time for each pending change, so they are made only when a crash is asked for.
  let list: ReadonlyArray<Change> | undefined;
  let firstWrites: ReadonlySet<Change> | undefined;
  const pending = (): ReadonlyArray<Change> => {
    list ??= [...targets()];
    return list;
  };

  const forEachChange = (family: Family): Candidates => ({
    count,
    at: (index) => model.losing(point, family(itemAt(pending(), index))),
  });
  const forEachFile = (family: Family): Candidates => ({
    count,
    at(index) {
      firstWrites ??= firstWriteOfEachFile(pending());
      const target = itemAt(pending(), index);
      return firstWrites.has(target) ? model.losing(point, family(target)) : undefined;
    },
  });
  const everyCombination: Candidates = {
    count: 2 ** count,
    at: (bits) => model.losing(point, (change) => ((bits >> pending().indexOf(change)) & 1) === 1),
  };
  const tears = tearsAt(model, point);
  const torn: Candidates = { count: tears.length, at: (index) => ({ ...killAt(point), tear: itemAt(tears, index) }) };

  if (count === 0) return torn;
  if (isFew) return joined([forEachChange(oneCall), everyCombination, torn]);
  // Without new output, losing all since some call gives the state of an earlier point again.
  const last = stepBefore(model.recording, point);
  const afterOutput = last !== undefined && isAcknowledgement(last) ? [forEachChange(everythingSince)] : [];
  return joined([
    forEachChange(oneCall),
    forEachChange(oneChange),
    forEachChange(writesToFileSince),
    forEachFile(dataOfFile),
    forEachFile(writesToOtherFiles),
    forEachChange(otherWrites),
    ...afterOutput,
    torn,
  ]);
};
