import { deepStrictEqual as assertEqual } from "node:assert";
import { fstatSync } from "node:fs";
import { FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE } from "../../ffi/constants.ts";
import { check } from "../../ffi/errno.ts";
import { close, fallocate, ftruncate, memfdCreate, pread, pwrite } from "../../ffi/io.ts";
import { type Range, RangeMap } from "./range-map.ts";

export const BLOCK_SIZE = 4096;

const byteOffset = (block: number, skip = 0): bigint => (BigInt(block) << 12n) + BigInt(skip);

export interface Location {
  readonly fd: number;
  readonly offset: bigint;
}

/** Who holds a reference: the live tree, or a past state of it such as a snapshot. */
export type Holder = "live" | "past";

type Span = readonly [start: number, end: number];

interface PendingWrite {
  readonly offset: bigint;
  readonly bytes: Uint8Array;
}

/**
 * Numbered blocks in a memfd, outside the JavaScript heap, counted by reference.
 *
 * A block number is never used twice. The memfd is sparse, so numbers cost nothing, 2^51 of them last for decades,
 * and a new block cannot show anybody's former bytes.
 *
 * A write is only noted, and `flush` carries it out. In between, the server sends its reply, so that the client
 * prepares its next write while this one is copied.
 */
export class BlockStore {
  readonly #fd = check("memfd_create", memfdCreate("memfsd"));
  #nextBlock = 0;
  /** For each shared block, how many references it has beyond the first. */
  readonly #extraReferences = new RangeMap();
  /** For each block that past states hold, how many of its references are theirs. */
  readonly #pastReferences = new RangeMap();
  #pastOnlyBlocks = 0;
  /** How many runs of blocks have ever been released, which is a measure of garbage in the heap. */
  releaseCount = 0;
  /** Blocks without a reference, whose memory the system has yet to get back. */
  readonly #garbage = new RangeMap();
  /** Oldest first. Reads see them. */
  #pending: Array<PendingWrite> = [];
  readonly #pwrite: typeof pwrite;

  constructor(writeAt: typeof pwrite = pwrite) {
    this.#pwrite = writeAt;
    // No read comes up short in a file of the greatest size.
    check("ftruncate", ftruncate(this.#fd, 2n ** 63n - 1n));
  }

  /** The memory that blocks take now. */
  get residentBytes(): number {
    return fstatSync(this.#fd).blocks * 512;
  }

  /** Blocks that the live tree has let go of, and that past states keep. */
  get pastOnlyBlocks(): number {
    return this.#pastOnlyBlocks;
  }

  /** Returns the first of `count` new blocks. They read as zeros, and take memory only once written. */
  allocate(count: number, holder: Holder): number {
    const start = this.#nextBlock;
    this.#nextBlock += count;
    if (holder === "past") {
      this.#pastReferences.set(start, start + count, 1);
      this.#pastOnlyBlocks += count;
    }
    return start;
  }

  retain(start: number, end: number, holder: Holder): void {
    this.#pastOnlyBlocks -= this.#countPastOnly(start, end);
    this.#extraReferences.add(start, end, 1);
    if (holder === "past") this.#pastReferences.add(start, end, 1);
    this.#pastOnlyBlocks += this.#countPastOnly(start, end);
  }

  release(start: number, end: number, holder: Holder): void {
    this.releaseCount++;
    this.#pastOnlyBlocks -= this.#countPastOnly(start, end);
    for (const run of this.#extraReferences.runs(start, end)) {
      if (run.value === undefined) this.#garbage.set(run.start, run.end, 0);
      else this.#extraReferences.add(run.start, run.end, -1);
    }
    if (holder === "past") this.#pastReferences.add(start, end, -1);
    this.#pastOnlyBlocks += this.#countPastOnly(start, end);
  }

  /** The run of blocks from `start` that are alike: it has a value if they are shared, and must not be written. */
  sharingAt(start: number, end: number): Range<number | undefined> {
    return this.#extraReferences.runAt(start, end);
  }

  /**
   * Gives the memory of up to `limit` released blocks back to the system, and says whether any may be left.
   * That takes time, so deleting a large file leaves it to idle moments and to later writes.
   */
  reclaim(limit: number): boolean {
    for (let left = limit; left > 0; ) {
      const range = this.#garbage.atOrAfter(0);
      if (range === undefined) return false;
      const count = Math.min(range.end - range.start, left);
      const mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
      check("fallocate", fallocate(this.#fd, mode, byteOffset(range.start), byteOffset(count)));
      this.#garbage.clear(range.start, range.start + count);
      left -= count;
    }
    return true;
  }

  /** Fills `into` from `skip` bytes after the start of `block`. */
  read(block: number, skip: number, into: Uint8Array): void {
    const start = byteOffset(block, skip);
    check("pread", pread(this.#fd, into, start));
    for (const { offset, bytes } of this.#pending) {
      const at = Number(offset - start);
      if (at < into.length && -at < bytes.length) {
        into.set(bytes.subarray(Math.max(0, -at), into.length - at), Math.max(0, at));
      }
    }
  }

  /** Where the system has the bytes that `read` would give, until the store next changes. */
  locate(block: number, skip: number): Location | undefined {
    return this.#pending.length === 0 ? { fd: this.#fd, offset: byteOffset(block, skip) } : undefined;
  }

  /** The caller leaves `bytes` unchanged until the next `flush`. */
  write(block: number, skip: number, bytes: Uint8Array): void {
    this.#pending.push({ offset: byteOffset(block, skip), bytes });
  }

  /**
   * Carries out the writes. If the system has no memory for them, it keeps copies and returns false:
   * nothing is lost, but the caller must accept no more data until a flush succeeds.
   */
  flush(): boolean {
    if (this.#pending.length === 0) return true;
    // Paying back first keeps the memfd no larger than the most that was ever in use.
    this.reclaim(this.#pending.reduce((blocks, { bytes }) => blocks + Math.ceil(bytes.length / BLOCK_SIZE), 0));
    const failed = this.#pending.findIndex(({ offset, bytes }) => this.#pwrite(this.#fd, bytes, offset) < bytes.length);
    const left = failed < 0 ? [] : this.#pending.slice(failed);
    this.#pending = left.map(({ offset, bytes }) => ({ offset, bytes: Uint8Array.from(bytes) }));
    return failed < 0;
  }

  /** Throws unless the store's counts are those that these references make. For tests. */
  checkReferences(live: ReadonlyArray<Span>, past: ReadonlyArray<Span>): void {
    const all = (map: RangeMap): ReadonlyArray<Range> =>
      map.runs(0, this.#nextBlock).filter((run): run is Range => run.value !== undefined);
    const [counts, pastCounts] = [new RangeMap(), new RangeMap()];
    for (const [start, end] of past) pastCounts.add(start, end, 1);
    for (const [start, end] of [...live, ...past]) counts.add(start, end, 1);
    for (const { start, end } of all(counts)) {
      assertEqual(this.#garbage.runAt(start, end), { start, end, value: undefined }, "a block in use is garbage");
      counts.add(start, end, -1);
    }
    assertEqual(all(this.#extraReferences), all(counts), "shared blocks are miscounted");
    assertEqual(all(this.#pastReferences), all(pastCounts), "the blocks of past states are miscounted");
    assertEqual(this.#pastOnlyBlocks, this.#countPastOnly(0, this.#nextBlock), "the total of past blocks is wrong");
  }

  close(): void {
    close(this.#fd);
  }

  #countPastOnly(start: number, end: number): number {
    let count = 0;
    for (const past of this.#pastReferences.runs(start, end)) {
      if (past.value === undefined) continue;
      for (const run of this.#extraReferences.runs(past.start, past.end)) {
        if ((run.value ?? 0) + 1 === past.value) count += run.end - run.start;
      }
    }
    return count;
  }
}
