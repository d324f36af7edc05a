import { BLOCK_SIZE, type BlockStore, type Holder, type Location } from "./block-store.ts";
import { type Range, RangeMap } from "./range-map.ts";

/** Marks blocks that fallocate(2) has reserved: they count in `blockCount`, but are holes until written. */
const RESERVED = Number.POSITIVE_INFINITY;

/** Byte offsets go up to 2^63 - 1, so they are bigints. Block numbers stay below 2^51, so they fit a number. */
const END_OF_BLOCKS = 2 ** 51;
const blockOf = (offset: bigint): number => Number(offset >> 12n);
const blockAfter = (offset: bigint): number => Number((offset + 4095n) >> 12n);
const offsetInBlock = (offset: bigint): number => Number(offset & 4095n);
const offsetOf = (block: number): bigint => BigInt(block) << 12n;
const blocksFor = (bytes: number): number => Math.ceil(bytes / BLOCK_SIZE);

const isStored = (value: number | undefined): value is number => value !== undefined && value !== RESERVED;

const ZEROS = new Uint8Array(BLOCK_SIZE);
const COPY_CHUNK = 256 * 1024;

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
  /** The copy that `shareIncrementally` last returned, and the blocks whose mapping has changed since. */
  #lastCopy: { readonly copy: FileData; readonly changed: RangeMap } | undefined = undefined;

  constructor(store: BlockStore, holder: Holder = "live") {
    this.#store = store;
    this.#holder = holder;
  }

  /** A copy-on-write copy: it shares every block with this file until one of the two is written. */
  share(holder: Holder): FileData {
    const copy = new FileData(this.#store, holder);
    copy.#shareBlocks(this, 0, END_OF_BLOCKS);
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
    this.#lastCopy = { copy, changed: new RangeMap() };
    return copy;
  }

  /** Whether the file has enough extents to make `shareIncrementally` worth using instead of `share`. */
  get isFragmented(): boolean {
    return this.#extents.size > 4;
  }

  /** Whether both map to the same blocks of the store. Bytes are not compared. Undefined means an empty file. */
  hasSameBlocks(other: FileData | undefined): boolean {
    if (other === undefined) return this.#blockCount === 0;
    if (other === this.#lastCopy?.copy && this.#lastCopy.changed.size === 0) return true;
    return Bun.deepEquals(this.#extents.runs(0, END_OF_BLOCKS), other.#extents.runs(0, END_OF_BLOCKS));
  }

  /** The runs of the file's blocks that have been written since `former` was copied from it. */
  writtenSince(former: FileData | undefined): ReadonlyArray<Range<unknown>> {
    if (former === undefined) return this.storedRuns;
    return this.storedRuns.flatMap(({ start, end, value }) =>
      former.#extents.runs(start, end).filter((run) => run.value !== value),
    );
  }

  /** The extents that hold data. Adding an extent's value to its block numbers gives those in the store. */
  get storedRuns(): ReadonlyArray<Range> {
    return this.#extents.runs(0, END_OF_BLOCKS).filter((run): run is Range => isStored(run.value));
  }

  /** How many blocks are stored or reserved, shared ones included. */
  get blockCount(): number {
    return this.#blockCount;
  }

  /** How many bytes from `offset`, up to `length`, can be written without adding more than `room` blocks. */
  fittingLength(offset: bigint, length: bigint, room: number): bigint {
    const first = blockOf(offset);
    const end = blockAfter(offset + length);
    if (end - first <= room) return length;
    let left = room;
    for (const run of this.#extents.runs(first, end)) {
      if (run.value !== undefined) continue;
      if (run.end - run.start > left) return run.start + left === first ? 0n : offsetOf(run.start + left) - offset;
      left -= run.end - run.start;
    }
    return length;
  }

  /** Fills `into`, and returns whether any of it came from a hole. */
  read(offset: bigint, into: Uint8Array): boolean {
    let block = blockOf(offset);
    let skip = offsetInBlock(offset);
    const end = block + blocksFor(skip + into.length);
    let hasHole = false;
    for (let done = 0; done < into.length; skip = 0) {
      const run = this.#extents.runAt(block, end);
      const part = into.subarray(done, done + (run.end - block) * BLOCK_SIZE - skip);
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
      const count = sharing === undefined ? extentEnd - block : sharing.end - sharing.start;
      const part = bytes.subarray(done, done + count * BLOCK_SIZE - skip);
      if (sharing !== undefined && sharing.value === undefined) this.#store.write(sharing.start, skip, part);
      else this.#writeToNewBlocks(block, skip, part, sharing?.start);
      done += part.length;
      block += count;
    }
  }

  /** Reserves the holes in a byte range. As on tmpfs, a block that is reserved twice counts as data for SEEK_DATA. */
  reserve(start: bigint, end: bigint): void {
    for (const run of this.#extents.runs(blockOf(start), blockAfter(end))) {
      if (run.value === undefined) this.#map(run.start, run.end, RESERVED);
      if (run.value === RESERVED)
        this.#map(run.start, run.end, this.#store.allocate(run.end - run.start, this.#holder) - run.start);
    }
  }

  /** Zeroes a byte range, and releases the blocks that lie wholly inside it. `punch(0n)` releases them all. */
  punch(start: bigint, end: bigint = offsetOf(END_OF_BLOCKS)): void {
    const first = blockAfter(start);
    const last = blockOf(end);
    if (first > last) {
      this.#zeroWithinBlock(start, end);
      return;
    }
    this.#zeroWithinBlock(start, offsetOf(first));
    this.#zeroWithinBlock(offsetOf(last), end);
    this.#unmap(first, last);
  }

  /**
   * Copies a byte range that does not overlap its destination. If both offsets are at the same position within a block,
   * whole blocks are shared instead of copied. Holes in the source become zero-filled data, as with read and write.
   * Returns how many bytes were copied, which is all of them unless the system is out of memory.
   */
  copyFrom(source: FileData, from: bigint, to: bigint, length: number): number {
    const head = offsetInBlock(-to);
    const count = Math.floor((length - head) / BLOCK_SIZE);
    if (offsetInBlock(from) !== offsetInBlock(to) || count <= 0) return this.#copyBytes(source, from, to, length);

    const copied = this.#copyBytes(source, from, to, head);
    if (copied < head) return copied;
    const distance = blockAfter(to) - blockAfter(from);
    for (const { start, end, value } of source.#extents.runs(blockAfter(from), blockAfter(from) + count)) {
      if (isStored(value)) this.#store.retain(start + value, end + value, this.#holder);
      const stored = isStored(value) ? start + value : this.#store.allocate(end - start, this.#holder);
      this.#map(start + distance, end + distance, stored - (start + distance));
    }
    const done = head + count * BLOCK_SIZE;
    return done + this.#copyBytes(source, from + BigInt(done), to + BigInt(done), length - done);
  }

  /** The first offset from `offset` on that holds data, if there is one. */
  nextData(offset: bigint): bigint | undefined {
    let extent = this.#extents.atOrAfter(blockOf(offset));
    while (extent?.value === RESERVED) extent = this.#extents.atOrAfter(extent.end);
    if (extent === undefined) return undefined;
    return extent.start > blockOf(offset) ? offsetOf(extent.start) : offset;
  }

  /** The first offset from `offset` on that lies in a hole. */
  nextHole(offset: bigint): bigint {
    let block = blockOf(offset);
    while (block < END_OF_BLOCKS) {
      const run = this.#extents.runAt(block, END_OF_BLOCKS);
      if (!isStored(run.value)) break;
      block = run.end;
    }
    return block > blockOf(offset) ? offsetOf(block) : offset;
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
  #writeToNewBlocks(block: number, skip: number, bytes: Uint8Array, former: number | undefined): void {
    const count = blocksFor(skip + bytes.length);
    const fresh = this.#store.allocate(count, this.#holder);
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

  #map(start: number, end: number, value: number): void {
    this.#unmap(start, end);
    this.#extents.set(start, end, value);
    this.#blockCount += end - start;
  }

  #unmap(start: number, end: number): void {
    for (const run of this.#extents.runs(start, end)) {
      if (run.value !== undefined) this.#blockCount -= run.end - run.start;
      if (isStored(run.value)) this.#store.release(run.start + run.value, run.end + run.value, this.#holder);
    }
    this.#extents.clear(start, end);
    this.#lastCopy?.changed.set(start, end, 0);
  }
}
