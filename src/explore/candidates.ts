/** Which of the states that a model allows are tried. docs/crash-models.md lists them. */
import { BLOCK_SIZE } from "../store/block-store.ts";
import { isMetadata, type Model } from "./model.ts";
import { type Change, type Crash, isAcknowledgement, type Recording, SECTOR, type Tear } from "./record.ts";

/** With no more pending changes than this, every combination is tried. */
const MOST_FOR_ALL_COMBINATIONS = 5;

/** A write of no more sectors than this is torn at each of them. */
const MOST_FOR_ALL_TEARS = 4n;

/** A crash point, and the changes that have not settled there, in order. */
export interface Moment {
  readonly point: number;
  readonly pending: ReadonlyArray<Change>;
}

/** The states of one point, built on demand. The first `basic` are those that find the most bugs. */
export interface Candidates {
  readonly count: number;
  readonly basic: number;
  at(index: number): Crash;
}

/** Every crash point, from before the first step to after the last. `pending` is valid until the next is taken. */
export function* momentsOf({ steps }: Recording, model: Model): Generator<Moment> {
  const settling = new Set<number>();
  let pending: Array<Change> = [];
  yield { point: 0, pending };
  for (const { index, changes } of steps) {
    const point = index + 1;
    pending.push(...changes);
    for (const change of changes) settling.add(model.settledFrom(change));
    if (settling.delete(point)) pending = pending.filter((change) => model.settledFrom(change) > point);
    yield { point, pending };
  }
}

/** Where a write is torn: after its first sector, before its last, in the middle, and at its outer block boundaries. */
const tearLines = (start: bigint, end: bigint): ReadonlyArray<bigint> => {
  const [sectors, block] = [(end - start) / SECTOR, BigInt(BLOCK_SIZE)];
  const lines =
    sectors <= MOST_FOR_ALL_TEARS
      ? [start + SECTOR, start + 2n * SECTOR, start + 3n * SECTOR]
      : [
          ...[start + SECTOR, start + (sectors / 2n) * SECTOR, end - SECTOR],
          ...[(start / block + 1n) * block, ((end - 1n) / block) * block],
        ];
  return [...new Set(lines)].filter((line) => line > start && line < end).sort((a, b) => Number(a - b));
};

/** A write can lose its end, its beginning, or a part in between. One that made the file grow can stop short. */
const tearsOf = (change: Change): ReadonlyArray<Tear> => {
  if (change.kind !== "data" || change.bytes === undefined) return [];
  const tear = (start: bigint, end: bigint, isCutShort = false): Tear => ({ change, start, end, isCutShort });
  const grows = change.step.changes.some(({ kind }) => kind === "size");
  return tearLines(change.start, change.end).flatMap((line, index, lines) => [
    ...(grows ? [tear(line, change.end, true)] : []),
    ...[tear(line, change.end), tear(change.start, line)],
    ...lines.slice(index + 1, index + 2).map((next) => tear(line, next)),
  ]);
};

type Choice = (change: Change) => boolean;

/** What is lost in the basic states: nothing, everything, all writes, all their data, and all but the writes. */
const BASIC: ReadonlyArray<Choice> = [
  () => false,
  () => true,
  (change) => !isMetadata(change),
  ({ kind }) => kind === "data",
  isMetadata,
];

const isWriteSince = ({ inode, id }: Change, change: Change): boolean =>
  change.inode === inode && change.id >= id && !isMetadata(change);

export const candidatesAt = ({ steps }: Recording, model: Model, { point, pending }: Moment): Candidates => {
  const last = steps[point - 1];
  const losing = (isChosen: Choice): Crash => ({ point, lost: model.lostWith(point, pending, isChosen) });
  // Writes are torn as they happen, and again at the last point at which they can be.
  const tears = (
    point === steps.length || steps[point]?.sync !== undefined
      ? pending.filter((change) => point === steps.length || model.settledFrom(change) === point + 1)
      : []
  )
    .filter(({ step }) => step !== last)
    .concat(last?.changes ?? [])
    .flatMap(tearsOf);

  const { length } = pending;
  const files = [...new Set(pending.filter((change) => !isMetadata(change)).map(({ inode }) => inode))];
  const nth = (index: number): Change => pending[index] as Change;
  const families: ReadonlyArray<readonly [count: number, make: (index: number) => Crash]> = [
    [length === 0 ? 1 : BASIC.length, (index) => losing(BASIC[index] as Choice)],
    // All survives but one call, then but one change.
    [length, (index) => losing(({ step }) => step === nth(index).step)],
    ...(length <= MOST_FOR_ALL_COMBINATIONS
      ? ([[2 ** length, (bits: number) => losing((change) => ((bits >> pending.indexOf(change)) & 1) === 1)]] as const)
      : ([
          [length, (index: number) => losing((change) => change === nth(index))],
          // One file loses its writes from some call on. Losing just one does nothing if the next is to the same sector.
          [length, (index: number) => losing((change) => isWriteSince(nth(index), change))],
          // One file loses all its data, but has its size.
          [files.length, (index: number) => losing(({ inode, kind }) => inode === files[index] && kind === "data")],
          // Of the writes, only those to one file survive, then only one.
          [files.length, (index: number) => losing((change) => !isMetadata(change) && change.inode !== files[index])],
          [length, (index: number) => losing((change) => !isMetadata(change) && change.step !== nth(index).step)],
          // All survives up to some call. Without new output, an earlier point had the same state.
          [last && isAcknowledgement(last) ? length : 0, (index: number) => losing(({ id }) => id >= nth(index).id)],
        ] as const)),
    [tears.length, (index) => ({ point, lost: new Set(), tear: tears[index] })],
  ];
  return {
    count: families.reduce((sum, [count]) => sum + count, 0),
    basic: length === 0 ? 1 : BASIC.length,
    at(index) {
      let rest = index;
      for (const [count, make] of families) {
        if (rest < count) return make(rest);
        rest -= count;
      }
      throw new RangeError(`no candidate ${index}`);
    },
  };
};
