import { BLOCK_SIZE, type BlockStore, type Holder, type Location } from "./block-store.ts";
import { blockAfter, blockOf, blocksFor, END_OF_BLOCKS, offsetInBlock, offsetOf, partOf } from "./blocks.ts";
import { fittingLength, isStored, nextData, nextHole, RESERVED, spansInStore } from "./extents.ts";
import { LostBlocks } from "./lost-blocks.ts";
import { type Range, RangeMap } from "./range-map.ts";

const ZEROS = new Uint8Array(BLOCK_SIZE);
const NO_EXTENTS = new RangeMap();
const COPY_CHUNK = 256 * 1024;
const END_OF_BYTES = offsetOf(END_OF_BLOCKS);

/** Lost blocks count against no limit, so this bounds the memory that their records take. See `lose`. */
const MAX_LOST_RUNS = 1024;

/**
 * The contents of one sparse file, as a map from its blocks to those of the `BlockStore`, which explains blocks. The
 * file's size is kept in the inode, not here: whatever was never written reads as zeros.
 */
export class FileData {
  readonly #store: BlockStore;
  readonly #holder: Holder;
  /**
   * For each block of the file, its block number in the store minus its number in the file, or RESERVED. Holes have no
   * value. Blocks that are consecutive in both have the same difference, so they form one range: an extent.
   */
  readonly #extents = new RangeMap();
  #blockCount = 0;
  #lost: LostBlocks | undefined = undefined;
  /** The copy that `shareIncrementally` last returned, and the blocks whose mapping has changed since. */
  #lastCopy: { readonly copy: FileData; readonly changed: RangeMap } | undefined = undefined;

  constructor(store: BlockStore, holder: Holder = "live") {
    this.#store = store;
    this.#holder = holder;
  }

  /** A copy-on-write copy: it shares every block with this file until one of the two is written. */
  share(holder: Holder): FileData {
    const copy = new FileData(this.#store, holder);
    for (const [start, end] of spansInStore(this.#extents)) this.#store.retain(start, end, holder);
    copy.#extents.copyFrom(this.#extents);
    copy.#blockCount = this.#blockCount;
    copy.#lost = this.lost?.copy();
    return copy;
  }

  /**
   * Like `share("past")`. But if `earlier` is the copy that this method last returned, that copy is updated in place
   * and returned, in time proportional to what has changed since.
   */
  shareIncrementally(earlier: FileData | undefined): FileData {
    const lastCopy = this.#lastCopy?.copy === earlier ? this.#lastCopy : undefined;
    const copy = lastCopy?.copy ?? this.share("past");
    for (const { start, end, value } of lastCopy?.changed.runs(0, END_OF_BLOCKS) ?? []) {
      if (value !== undefined) copy.#shareBlocks(this, start, end);
    }
    copy.#lost = this.lost?.copy();
    this.#lastCopy = { copy, changed: new RangeMap() };
    return copy;
  }

  /** Whether the file has enough extents to make `shareIncrementally` worth using instead of `share`. */
  get isFragmented(): boolean {
    return this.#extents.size > 4;
  }

  /** Whether both map to the same blocks of the store. Bytes are not compared. Undefined means an empty file. */
  hasSameBlocks(other: FileData | undefined): boolean {
    if (!Bun.deepEquals(this.lost?.runs, other?.lost?.runs)) return false;
    if (other === undefined) return this.#blockCount === 0;
    if (other === this.#lastCopy?.copy && this.#lastCopy.changed.size === 0) return true;
    return Bun.deepEquals(this.#extents.runs(0, END_OF_BLOCKS), other.#extents.runs(0, END_OF_BLOCKS));
  }

  /** The runs of the file's blocks that have been written since `former` was copied from it. */
  writtenSince(former: FileData | undefined): ReadonlyArray<Range<unknown>> {
    if (former === undefined) return this.storedRuns;
    const untouched = new Set(former.#extents.ranges);
    return this.storedRuns
      .filter((run) => !untouched.has(run))
      .flatMap(({ start, end, value }) => former.#extents.runs(start, end).filter((run) => run.value !== value));
  }

  /** The extents that hold data. Adding an extent's value to its block numbers gives those in the store. */
  get storedRuns(): ReadonlyArray<Range> {
    return this.#extents.ranges.filter(({ value }) => isStored(value));
  }

  /** The runs of blocks that are stored or reserved. */
  get heldRuns(): ReadonlyArray<Range<unknown>> {
    return this.#extents.ranges;
  }

  /** How many blocks are stored or reserved, shared ones included. */
  get blockCount(): number {
    return this.#blockCount;
  }

  /** Undefined if no block is lost. `read` and `locate` do not look at this, so their callers must. */
  get lost(): LostBlocks | undefined {
    return this.#lost?.runCount ? this.#lost : undefined;
  }

  /** A block that is the file's "own" is stored or reserved for it alone, so writing it needs no room. */
  stateOf(block: number): "hole" | "shared" | "own" {
    const { value } = this.#extents.runAt(block, block + 1);
    if (!isStored(value)) return value === undefined ? "hole" : "own";
    return this.#store.sharingAt(block + value, block + value + 1).value === undefined ? "own" : "shared";
  }

  /** Releases a block and marks it as lost. Past `MAX_LOST_RUNS`, so are all holes before `size`, which joins runs. */
  lose(block: number, size: bigint): void {
    this.#lost ??= new LostBlocks();
    const wasAtLimit = this.#lost.runCount >= MAX_LOST_RUNS + this.#extents.size;
    this.#unmap(block, block + 1);
    this.#lost.add(offsetOf(block), offsetOf(block + 1));
    for (const { start, end, value } of wasAtLimit ? this.#extents.runs(0, blockAfter(size)) : []) {
      if (value === undefined) this.#lost.add(offsetOf(start), offsetOf(end));
    }
  }

  fittingLength(offset: bigint, length: bigint, room: number): bigint {
    return fittingLength(this.#extents, offset, length, room);
  }

  /** Fills `into`, and returns whether any of it came from a hole. */
  read(offset: bigint, into: Uint8Array): boolean {
    let block = blockOf(offset);
    let skip = offsetInBlock(offset);
    const end = block + blocksFor(skip + into.length);
    let hasHole = false;
    for (let done = 0; done < into.length; skip = 0) {
      const run = this.#extents.runAt(block, end);
      const part = partOf(into, done, (run.end - block) * BLOCK_SIZE - skip);
      if (isStored(run.value)) {
        this.#store.read(block + run.value, skip, part);
      } else {
        part.fill(0);
        hasHole = true;
      }
      done += part.length;
      block = run.end;
    }
    return hasHole;
  }

  /** Where the memfd has these bytes. Undefined unless they lie in one stored extent and no write is queued. */
  locate(offset: bigint, length: number): Location | undefined {
    const end = blockAfter(offset + BigInt(length));
    const run = this.#extents.runAt(blockOf(offset), end);
    return run.end === end && isStored(run.value)
      ? this.#store.locate(run.start + run.value, offsetInBlock(offset))
      : undefined;
  }

  /** Shared blocks are replaced, not overwritten. `bytes` must not change until the store is flushed. */
  write(offset: bigint, bytes: Uint8Array): void {
    let block = blockOf(offset);
    let skip = offsetInBlock(offset);
    const end = block + blocksFor(skip + bytes.length);
    for (let done = 0; done < bytes.length; skip = 0) {
      const { value: shift, end: extentEnd } = this.#extents.runAt(block, end);
      const sharing = isStored(shift) ? this.#store.sharingAt(block + shift, extentEnd + shift) : undefined;
      const wanted = sharing === undefined ? extentEnd - block : sharing.end - sharing.start;
      const isInPlace = sharing !== undefined && sharing.value === undefined;
      const { start, count } = isInPlace
        ? { start: sharing.start, count: wanted }
        : this.#store.allocate(wanted, this.#holder);
      const part = partOf(bytes, done, count * BLOCK_SIZE - skip);
      if (isInPlace) this.#store.write(start, skip, part);
      else this.#writeToNewBlocks(block, start, skip, part, sharing?.start);
      done += part.length;
      block += count;
    }
    this.#lost?.remove(offset, offset + BigInt(bytes.length));
  }

  /** Reserves the holes in a byte range. As on tmpfs, a block that is reserved twice counts as data for SEEK_DATA. */
  reserve(start: bigint, end: bigint): void {
    for (const run of this.#extents.runs(blockOf(start), blockAfter(end))) {
      if (run.value === undefined) this.#map(run.start, run.end, RESERVED);
      if (run.value === RESERVED) this.#mapZeros(run.start, run.end);
    }
  }

  /** Zeroes a byte range, and releases the blocks that lie wholly inside it. `punch(0n)` releases them all. */
  punch(start: bigint, end: bigint = END_OF_BYTES): void {
    if (start === 0n && end === END_OF_BYTES) {
      this.#releaseAll();
      return;
    }
    const first = blockAfter(start);
    const last = blockOf(end);
    this.#zeroWithinBlock(start, first > last ? end : offsetOf(first));
    if (first > last) return;
    this.#zeroWithinBlock(offsetOf(last), end);
    this.#unmap(first, last);
    this.#lost?.remove(start, end);
  }

  /**
   * Copies a byte range that does not overlap its destination. If both offsets are at the same position within a block,
   * whole blocks are shared instead of copied. Holes in the source become zero-filled data, as with read and write.
   * Returns how many bytes were copied, which is all of them unless the system is out of memory.
   */
  copyFrom(source: FileData, from: bigint, to: bigint, length: number): number {
    const copied = this.#copyRange(source, from, to, length);
    this.#lost?.remove(to, to + BigInt(copied));
    for (const [start, end] of source.lost?.within(from, from + BigInt(copied)) ?? []) {
      this.#lost ??= new LostBlocks();
      this.#lost.add(start - from + to, end - from + to);
    }
    return copied;
  }

  /** Puts a hole or a reservation wherever `source` has one. */
  copyGapsFrom(source: FileData): void {
    for (const { start, end, value } of source.#extents.runs(0, END_OF_BLOCKS)) {
      if (!isStored(value)) this.#shareBlocks(source, start, end);
    }
    this.#lost = source.lost?.copy() ?? this.#lost;
  }

  #copyRange(source: FileData, from: bigint, to: bigint, length: number): number {
    const head = offsetInBlock(-to);
    const count = Math.floor((length - head) / BLOCK_SIZE);
    if (offsetInBlock(from) !== offsetInBlock(to) || count <= 0) return this.#copyBytes(source, from, to, length);

    const copied = this.#copyBytes(source, from, to, head);
    if (copied < head) return copied;
    const distance = blockAfter(to) - blockAfter(from);
    for (const { start, end, value } of source.#extents.runs(blockAfter(from), blockAfter(from) + count)) {
      if (isStored(value)) {
        this.#store.retain(start + value, end + value, this.#holder);
        this.#map(start + distance, end + distance, value - distance);
      } else this.#mapZeros(start + distance, end + distance);
    }
    const done = head + count * BLOCK_SIZE;
    return done + this.#copyBytes(source, from + BigInt(done), to + BigInt(done), length - done);
  }

  nextData(offset: bigint): bigint | undefined {
    return nextData(this.#extents, offset);
  }

  nextHole(offset: bigint): bigint {
    return nextHole(this.#extents, offset);
  }

  /** Makes a run of this file's blocks refer to the same blocks of the store as in `source`. */
  #shareBlocks(source: FileData, first: number, last: number): void {
    for (const { start, end, value } of source.#extents.runs(first, last)) {
      if (isStored(value)) this.#store.retain(start + value, end + value, this.#holder);
      if (value === undefined) this.#unmap(start, end);
      else this.#map(start, end, value);
    }
  }

  /** If the new blocks replace shared ones, `former` is the first of those: bytes around the write come from them. */
  #writeToNewBlocks(block: number, fresh: number, skip: number, bytes: Uint8Array, former: number | undefined): void {
    const count = blocksFor(skip + bytes.length);
    if (former !== undefined && skip > 0) this.#copyBlock(former, fresh);
    if (former !== undefined && (skip + bytes.length) % BLOCK_SIZE > 0) {
      this.#copyBlock(former + count - 1, fresh + count - 1);
    }
    this.#store.write(fresh, skip, bytes);
    this.#map(block, block + count, fresh - block);
  }

  #copyBlock(from: number, to: number): void {
    const bytes = new Uint8Array(BLOCK_SIZE);
    this.#store.read(from, 0, bytes);
    this.#store.write(to, 0, bytes);
  }

  #copyBytes(source: FileData, from: bigint, to: bigint, length: number): number {
    const buffer = new Uint8Array(Math.min(length, COPY_CHUNK));
    let done = 0;
    while (done < length && this.#store.flush()) {
      const chunk = buffer.subarray(0, length - done);
      source.read(from + BigInt(done), chunk);
      this.write(to + BigInt(done), chunk);
      done += chunk.length;
    }
    return done;
  }

  #zeroWithinBlock(start: bigint, end: bigint): void {
    const block = blockOf(start);
    if (start < end && isStored(this.#extents.runAt(block, block + 1).value)) {
      this.write(start, ZEROS.subarray(0, Number(end - start)));
    }
  }

  /** Maps a run to new blocks, which count as data but take no memory until written. */
  #mapZeros(first: number, end: number): void {
    for (let block = first; block < end; ) {
      const { start, count } = this.#store.allocate(end - block, this.#holder);
      this.#map(block, block + count, start - block);
      block += count;
    }
  }

  #releaseAll(): void {
    for (const [start, end] of spansInStore(this.#extents)) this.#store.release(start, end, this.#holder);
    this.#store.droppedExtents += this.#extents.size;
    this.#extents.copyFrom(NO_EXTENTS);
    this.#blockCount = 0;
    this.#lost = undefined;
    this.#lastCopy?.changed.set(0, END_OF_BLOCKS, 0);
  }

  #map(start: number, end: number, value: number): void {
    this.#unmap(start, end);
    this.#extents.set(start, end, value);
    this.#blockCount += end - start;
  }

  #unmap(start: number, end: number): void {
    for (const run of this.#extents.runs(start, end)) {
      if (run.value !== undefined) this.#blockCount -= run.end - run.start;
      if (!isStored(run.value)) continue;
      this.#store.release(run.start + run.value, run.end + run.value, this.#holder);
      this.#store.droppedExtents++;
    }
    this.#extents.clear(start, end);
    this.#lastCopy?.changed.set(start, end, 0);
  }
}
