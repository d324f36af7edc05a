/** The ways in which a write is torn. */
import { BLOCK_SIZE } from "../../store/block-store.ts";
import { type Change, SECTOR } from "../record/record.ts";
import type { Tear } from "./crash.ts";

/** A write of no more sectors than this is torn at each of them. */
const MOST_FOR_ALL_TEARS = 4n;

const BLOCK = BigInt(BLOCK_SIZE);

/** The offsets at which a write is torn, in rising order. */
const tearLines = (start: bigint, end: bigint): ReadonlyArray<bigint> => {
  const sectors = (end - start) / SECTOR;
  const afterEachSector = [start + SECTOR, start + 2n * SECTOR, start + 3n * SECTOR];
  const afterFirstSector = start + SECTOR;
  const middle = start + (sectors / 2n) * SECTOR;
  const beforeLastSector = end - SECTOR;
  const firstBlockBoundary = (start / BLOCK + 1n) * BLOCK;
  const lastBlockBoundary = ((end - 1n) / BLOCK) * BLOCK;
  const lines =
    sectors <= MOST_FOR_ALL_TEARS
      ? afterEachSector
      : [afterFirstSector, middle, beforeLastSector, firstBlockBoundary, lastBlockBoundary];
  return [...new Set(lines)].filter((line) => line > start && line < end).sort((a, b) => Number(a - b));
};

/** A write can lose its end, its beginning, or a part in between. One that made the file grow can stop short. */
export const tearsOf = (change: Change): ReadonlyArray<Tear> => {
  if (change.kind !== "data" || change.bytes === undefined) return [];
  const grows = change.step.changes.some(({ kind }) => kind === "size");
  const lines = tearLines(change.start, change.end);
  const tears: Array<Tear> = [];
  for (const [index, line] of lines.entries()) {
    const next = lines[index + 1];
    if (grows) tears.push({ change, start: line, end: change.end, isCutShort: true });
    tears.push({ change, start: line, end: change.end, isCutShort: false });
    tears.push({ change, start: change.start, end: line, isCutShort: false });
    if (next !== undefined) tears.push({ change, start: line, end: next, isCutShort: false });
  }
  return tears;
};
