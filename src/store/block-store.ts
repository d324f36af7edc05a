import { deepStrictEqual as assertEqual } from "node:assert";
import { fstatSync } from "node:fs";
import { FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE } from "../../ffi/constants.ts";
import { check } from "../../ffi/errno.ts";
import { close, fallocate, ftruncate, memfdCreate, pread, pwrite } from "../../ffi/io.ts";
import { type Range, RangeMap } from "./range-map.ts";

export const BLOCK_SIZE = 4096;

/** Each step in bigints allocates, so they are used only where a number would not be exact. */
const byteOffset = (block: number, skip = 0): bigint =>
  block < 2 ** 40 ? BigInt(block * BLOCK_SIZE + skip) : (BigInt(block) << 12n) + BigInt(skip);

/** A position in the store's memfd, from which the caller can read or splice. */
export interface Location {
  readonly fd: number;
  readonly offset: bigint;
}

/** What a reference to a block belongs to: a file in the live tree, or a past state of one, such as a snapshot's. */
export type Holder = "live" | "past";

/** Above every block number. */
const END = Number.MAX_SAFE_INTEGER;

/**
 * Past states take their new blocks from here up. Among the live ones they would fill scattered gaps, and a copy of a
 * file costs time for each piece.
 */
const FIRST_PAST_BLOCK = 2 ** 28;

type Span = readonly [start: number, end: number];

interface PendingWrite {
  readonly offset: bigint;
  readonly bytes: Uint8Array;
}

/**
 * The contents of all files, kept as blocks in one memfd, outside the JavaScript heap.
 *
 * A block is `BLOCK_SIZE` bytes, and block number N lies at offset N * `BLOCK_SIZE` of the memfd. The store knows
 * nothing of files: each file has a `FileData`, which maps the file's own block numbers to the store's. Methods take
 * runs of blocks, from `start` up to but not including `end`.
 *
 * Blocks are reference counted. A new block has one reference, `retain` adds one and `release` drops one. A block with
 * more than one is shared, between files after copy_file_range(2) or between a file and a snapshot, and must not be
 * written: the writer allocates a new block in its place (copy-on-write). Once a block has no reference, `reclaim`
 * frees its memory by punching a hole in the memfd.
 *
 * A number is reused only after its hole is punched, so a new block cannot contain old data. The lowest free numbers
 * go first, because the kernel indexes the memfd in nodes of 64 pages, and a node for a lone page adds 14% to its cost.
 * That keeps the index near 0.2% of the most data that was ever held.
 *
 * `write` only queues a write, and `flush` performs it. The server sends its reply between the two, so the calling
 * program can prepare its next write while this one is being copied.
 */
export class BlockStore {
  readonly #fd = check("memfd_create", memfdCreate("memfsd"));
  /** Blocks that `allocate` may hand out. They are holes in the memfd. */
  readonly #free = new RangeMap();
  /** For each shared block, how many references it has beyond the first. */
  readonly #extraReferences = new RangeMap();
  /** For each block that past states refer to, how many of its references are theirs. */
  readonly #pastReferences = new RangeMap();
  #pastOnlyBlocks = 0;
  /** Files count the extents that they drop here. The server estimates the garbage in the JavaScript heap from it. */
  droppedExtents = 0;
  /** Blocks that have no reference left, and whose memory `reclaim` has not freed yet. */
  readonly #unreferenced = new RangeMap();
  /** Queued writes, oldest first. `read` applies them on top of what is in the memfd. */
  #pending: Array<PendingWrite> = [];
  readonly #pwrite: typeof pwrite;

  constructor(writeAt: typeof pwrite = pwrite) {
    this.#pwrite = writeAt;
    this.#free.set(0, END, 0);
    // With the memfd at the largest possible size, no read of it is cut short by the end of the file.
    check("ftruncate", ftruncate(this.#fd, 2n ** 63n - 1n));
  }

  /** The memory that the memfd occupies, including released blocks that have not been reclaimed yet. */
  get residentBytes(): number {
    return fstatSync(this.#fd).blocks * 512;
  }

  /** How many blocks are referred to by past states only, and by no file of the live tree. */
  get pastOnlyBlocks(): number {
    return this.#pastOnlyBlocks;
  }

  /**
   * Returns a run of new blocks: at least one, and at most `wanted`. They read as zeros, and take memory only once
   * written.
   */
  allocate(wanted: number, holder: Holder): { readonly start: number; readonly count: number } {
    const lowest = holder === "past" ? FIRST_PAST_BLOCK : 0;
    const gap = this.#free.atOrAfter(lowest) as Range;
    const start = Math.max(gap.start, lowest);
    const count = Math.min(wanted, gap.end - start);
    this.#free.clear(start, start + count);
    if (holder === "past") {
      this.#pastReferences.set(start, start + count, 1);
      this.#pastOnlyBlocks += count;
    }
    return { start, count };
  }

  /** Adds a reference to each block of a run. */
  retain(start: number, end: number, holder: Holder): void {
    this.#pastOnlyBlocks -= this.#countPastOnly(start, end);
    this.#extraReferences.add(start, end, 1);
    if (holder === "past") this.#pastReferences.add(start, end, 1);
    this.#pastOnlyBlocks += this.#countPastOnly(start, end);
  }

  /** Drops a reference to each block of a run. Blocks that are left with none wait for `reclaim`. */
  release(start: number, end: number, holder: Holder): void {
    this.#pastOnlyBlocks -= this.#countPastOnly(start, end);
    for (const run of this.#extraReferences.runs(start, end)) {
      if (run.value === undefined) this.#abandon(run.start, run.end);
      else this.#extraReferences.add(run.start, run.end, -1);
    }
    if (holder === "past") this.#pastReferences.add(start, end, -1);
    this.#pastOnlyBlocks += this.#countPastOnly(start, end);
  }

  /**
   * The longest run from `start`, ending by `end`, whose blocks have the same reference count. Its value is undefined
   * if they are not shared, and only then may they be written in place.
   */
  sharingAt(start: number, end: number): Range<number | undefined> {
    return this.#extraReferences.runAt(start, end);
  }

  /**
   * Frees the memory of up to `limit` unreferenced blocks, and returns whether more may be left. Freeing is slow, so it
   * is not done when a file is deleted, but in steps: when the server is idle, and before later writes.
   */
  reclaim(limit: number): boolean {
    for (let left = limit; left > 0; ) {
      const range = this.#unreferenced.atOrAfter(0);
      if (range === undefined) return false;
      const count = Math.min(range.end - range.start, left);
      const mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
      check("fallocate", fallocate(this.#fd, mode, byteOffset(range.start), byteOffset(count)));
      this.#unreferenced.clear(range.start, range.start + count);
      this.#free.set(range.start, range.start + count, 0);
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

  /**
   * Where the memfd has the bytes that `read` would give, valid until the store next changes. Undefined while writes
   * are queued, because the memfd may be out of date.
   */
  locate(block: number, skip: number): Location | undefined {
    return this.#pending.length === 0 ? { fd: this.#fd, offset: byteOffset(block, skip) } : undefined;
  }

  /** Queues a write at `skip` bytes after the start of `block`. `bytes` must not change until the next `flush`. */
  write(block: number, skip: number, bytes: Uint8Array): void {
    this.#pending.push({ offset: byteOffset(block, skip), bytes });
  }

  /**
   * Performs the queued writes. If the system has no memory for them, they stay queued as copies and the result is
   * false. Nothing is lost, but the caller must accept no more data until a flush succeeds.
   */
  flush(): boolean {
    if (this.#pending.length === 0) return true;
    const pending = this.#pending;
    // Freeing released blocks before writing keeps the memfd no larger than the most that was ever in use.
    if (this.#unreferenced.size > 0) {
      this.reclaim(pending.reduce((blocks, { bytes }) => blocks + Math.ceil(bytes.length / BLOCK_SIZE), 0));
    }
    const failed = pending.findIndex(({ offset, bytes }) => this.#pwrite(this.#fd, bytes, offset) < bytes.length);
    this.#pending =
      failed < 0 ? [] : pending.slice(failed).map(({ offset, bytes }) => ({ offset, bytes: Uint8Array.from(bytes) }));
    return failed < 0;
  }

  /** For tests: throws unless the reference counts match these lists of all live and all past references. */
  checkReferences(live: ReadonlyArray<Span>, past: ReadonlyArray<Span>): void {
    const counts = new RangeMap();
    const pastCounts = new RangeMap();
    for (const [start, end] of past) pastCounts.add(start, end, 1);
    for (const [start, end] of [...live, ...past]) counts.add(start, end, 1);
    for (const { start, end } of counts.ranges) {
      for (const unused of [this.#unreferenced, this.#free]) {
        assertEqual(unused.runAt(start, end), { start, end, value: undefined }, "a block in use is marked free");
      }
      counts.add(start, end, -1);
    }
    assertEqual(this.#extraReferences.ranges, counts.ranges, "shared blocks are miscounted");
    assertEqual(this.#pastReferences.ranges, pastCounts.ranges, "the blocks of past states are miscounted");
    assertEqual(this.#pastOnlyBlocks, this.#countPastOnly(0, END), "the total of past blocks is wrong");
  }

  close(): void {
    close(this.#fd);
  }

  /** Leaves blocks to `reclaim`. Writes that are queued for them are dropped, or their next user would see the bytes. */
  #abandon(start: number, end: number): void {
    this.#unreferenced.set(start, end, 0);
    if (this.#pending.length === 0) return;
    const from = byteOffset(start);
    const to = byteOffset(end);
    this.#pending = this.#pending.flatMap(({ offset, bytes }) => {
      const before = bytes.subarray(0, Math.max(0, Number(from - offset)));
      const after = bytes.subarray(Math.max(0, Number(to - offset)));
      return [
        { offset, bytes: before },
        { offset: offset + BigInt(bytes.length - after.length), bytes: after },
      ].filter((part) => part.bytes.length > 0);
    });
  }

  #countPastOnly(start: number, end: number): number {
    if (this.#pastReferences.size === 0) return 0;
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
