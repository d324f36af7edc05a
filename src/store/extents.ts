/** Questions about the extents of a file. `FileData` has the map, and says what its values mean. */
import { blockAfter, blockOf, END_OF_BLOCKS, offsetOf } from "./blocks.ts";
import type { RangeMap } from "./range-map.ts";

/** Marks blocks that fallocate(2) has reserved: they count in `blockCount`, but are holes until written. */
export const RESERVED = Number.POSITIVE_INFINITY;

export const isStored = (value: number | undefined): value is number => value !== undefined && value !== RESERVED;

/** How many bytes from `offset`, up to `length`, can be written without adding more than `room` blocks. */
export const fittingLength = (extents: RangeMap, offset: bigint, length: bigint, room: number): bigint => {
  const first = blockOf(offset);
  const end = blockAfter(offset + length);
  if (end - first <= room) return length;
  let left = room;
  for (const run of extents.runs(first, end)) {
    if (run.value !== undefined) continue;
    if (run.end - run.start > left) return run.start + left === first ? 0n : offsetOf(run.start + left) - offset;
    left -= run.end - run.start;
  }
  return length;
};

/** The first offset from `offset` on that holds data, if there is one. */
export const nextData = (extents: RangeMap, offset: bigint): bigint | undefined => {
  let extent = extents.atOrAfter(blockOf(offset));
  while (extent?.value === RESERVED) extent = extents.atOrAfter(extent.end);
  if (extent === undefined) return undefined;
  return extent.start > blockOf(offset) ? offsetOf(extent.start) : offset;
};

/** The first offset from `offset` on that lies in a hole. */
export const nextHole = (extents: RangeMap, offset: bigint): bigint => {
  let block = blockOf(offset);
  while (block < END_OF_BLOCKS) {
    const run = extents.runAt(block, END_OF_BLOCKS);
    if (!isStored(run.value)) break;
    block = run.end;
  }
  return block > blockOf(offset) ? offsetOf(block) : offset;
};

/**
 * The store's blocks that a file refers to, once for each reference. Extents that are neighbours in the store are joined,
 * whatever their order in the file, since counting references costs as much for one block as for a run.
 */
export const spansInStore = (extents: RangeMap): ReadonlyArray<readonly [start: number, end: number]> => {
  const stored = extents.ranges.filter(({ value }) => isStored(value));
  stored.sort((a, b) => a.start + a.value - (b.start + b.value));
  const spans: Array<[number, number]> = [];
  for (const { start, end, value } of stored) {
    const last = spans.at(-1);
    if (last?.[1] === start + value) last[1] = end + value;
    else spans.push([start + value, end + value]);
  }
  return spans;
};
