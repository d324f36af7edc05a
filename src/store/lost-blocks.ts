import * as BigInts from "effect/BigInt";
import { blockAfter, blockOf, END_OF_BLOCKS, offsetOf } from "./blocks.ts";
import { type Range, RangeMap } from "./range-map.ts";

/**
 * The blocks of one file whose bytes are unknown, because the kernel wrote them back when there was no room. They must
 * never be read as zeros or as older data. A block stays lost until all of it is replaced.
 */
export class LostBlocks {
  readonly #blocks = new RangeMap();

  get runCount(): number {
    return this.#blocks.size;
  }

  get runs(): ReadonlyArray<Range<unknown>> {
    return this.#blocks.runs(0, END_OF_BLOCKS).filter(({ value }) => value !== undefined);
  }

  copy(): LostBlocks {
    const copy = new LostBlocks();
    for (const { start, end } of this.runs) copy.#blocks.set(start, end, 0);
    return copy;
  }

  /** Marks every block that the byte range touches. */
  add(start: bigint, end: bigint): void {
    this.#blocks.set(blockOf(start), blockAfter(end), 0);
  }

  /** Unmarks the blocks that lie wholly inside the byte range. */
  remove(start: bigint, end: bigint): void {
    this.#blocks.clear(blockAfter(start), blockOf(end));
  }

  /** The parts of a byte range that are lost. */
  within(start: bigint, end: bigint): ReadonlyArray<readonly [start: bigint, end: bigint]> {
    return this.#blocks
      .runs(blockOf(start), blockAfter(end))
      .filter(({ value }) => value !== undefined && start < end)
      .map((run) => [BigInts.max(start, offsetOf(run.start)), BigInts.min(end, offsetOf(run.end))]);
  }

  has(offset: bigint): boolean {
    return this.next(offset) === offset;
  }

  /** The first offset from `offset` on that is lost, if there is one. */
  next(offset: bigint): bigint | undefined {
    const run = this.#blocks.atOrAfter(blockOf(offset));
    if (run === undefined) return undefined;
    return run.start > blockOf(offset) ? offsetOf(run.start) : offset;
  }

  /** The first offset from `offset` on that is not lost. */
  nextIntact(offset: bigint): bigint {
    return this.has(offset) ? offsetOf(this.#blocks.runAt(blockOf(offset), END_OF_BLOCKS).end) : offset;
  }

  /** How many of `length` bytes from `offset` come before the first lost one. */
  intactLength(offset: bigint, length: number): number {
    const next = this.next(offset);
    return next === undefined ? length : Math.min(length, Number(next - offset));
  }
}
