import * as BigInts from "effect/BigInt";
import { FILE_SIZE_MAX } from "../../fs/contents.ts";
import { attributesOf, type State } from "../../fs/history/image.ts";
import { BLOCK_SIZE, type BlockStore } from "../../store/block-store.ts";
import { blockAfter, offsetOf } from "../../store/blocks.ts";
import { FileData } from "../../store/file-data.ts";
import type { ByteRange, Change, ChangeOf } from "../record/record.ts";
import type { Crash, Tear } from "./crash.ts";

/** A larger file is not read just to see whether it equals another one. */
const MOST_BLOCKS_COMPARED = 256;

/** Each flush frees blocks with a system call of its own, and each read looks through the writes that are queued. */
const CHANGES_PER_FLUSH = 32;

const BLOCKS_PER_READ = 64;
const scratch = new Uint8Array(BLOCKS_PER_READ * BLOCK_SIZE);
const ZERO_HASH = Bun.hash(new Uint8Array(BLOCK_SIZE));

/** The sum of the hashes of the blocks in which `data` differs from `other`. Zeros add nothing, just as holes. */
const sumOfBlocks = (data: FileData | undefined, other: FileData | undefined): bigint => {
  let sum = 0n;
  for (const { start, end } of data?.writtenSince(other) ?? []) {
    for (let first = start; first < end; first += BLOCKS_PER_READ) {
      const bytes = scratch.subarray(0, Math.min(end - first, BLOCKS_PER_READ) * BLOCK_SIZE);
      data?.read(BigInt(first) * BigInt(BLOCK_SIZE), bytes);
      for (let at = 0; at < bytes.length; at += BLOCK_SIZE) {
        const hash = Bun.hash(bytes.subarray(at, at + BLOCK_SIZE));
        if (hash !== ZERO_HASH) sum += BigInt(Bun.hash(`${first + at / BLOCK_SIZE} ${hash}`));
      }
    }
  }
  return sum;
};

const putSectors = (data: FileData, change: ChangeOf<"data">, start: bigint, end: bigint): void => {
  const { bytes } = change;
  if (start >= end) return;
  if (bytes === undefined) data.punch(start, end);
  else if (bytes instanceof FileData) data.copyFrom(bytes, start, start, Number(end - start));
  else data.write(start, bytes.subarray(Number(start - change.start), Number(end - change.start)));
};

/** One state of an inode. Its data may reach past its size, since a later size can uncover it. */
export interface Version extends State {
  /** Stands for the data. It is a sum over the blocks, so that a change of a few costs little. */
  readonly blockSum: bigint;
  /** Whether `modifyTime` is one that the workload chose. Other times differ from run to run, and are not compared. */
  readonly hasChosenTime: boolean;
  /** What has been reserved and not freed since. Of the first version, only what lies past its size. */
  readonly reserved: ReadonlyArray<ByteRange>;
  /** How far writes have reached since the last truncation. */
  readonly writtenEnd: bigint;
}

const without = (ranges: ReadonlyArray<ByteRange>, start: bigint, end: bigint): ReadonlyArray<ByteRange> =>
  ranges
    .flatMap((range) => [
      { start: range.start, end: BigInts.min(range.end, start) },
      { start: BigInts.max(range.start, end), end: range.end },
    ])
    .filter((range) => range.start < range.end);

/** Removes what was written past the size, and leaves the blocks there that were reserved. */
const trimToSize = ({ data, size, reserved, writtenEnd }: Version): void => {
  if (data === undefined || writtenEnd <= size) return;
  const start = offsetOf(blockAfter(size));
  const end = offsetOf(blockAfter(writtenEnd));
  data.punch(size, end);
  for (const range of without(without(reserved, 0n, start), end, FILE_SIZE_MAX)) data.reserve(range.start, range.end);
};

/** An `identity` stands for the contents of a large file, which is then not read. The caller releases the data. */
export const firstVersion = (store: BlockStore, state: State, isFile: boolean, identity?: string): Version => {
  const data = isFile ? (state.data?.share("past") ?? new FileData(store, "past")) : undefined;
  const isLarge = (data?.blockCount ?? 0) > MOST_BLOCKS_COMPARED;
  const blockSum = isLarge && identity !== undefined ? BigInt(Bun.hash(identity)) : sumOfBlocks(data, undefined);
  const held = data?.heldRuns.map(({ start, end }) => ({ start: offsetOf(start), end: offsetOf(end) })) ?? [];
  const reserved = without(held, 0n, offsetOf(blockAfter(state.size)));
  return { ...attributesOf(state), data, blockSum, hasChosenTime: false, reserved, writtenEnd: 0n };
};

/** Applies a change. That alters the version's data in place, and leaves `blockSum` to the caller. */
const withChange = (version: Version, change: Change, tear: Tear | undefined): Version => {
  const data = version.data as FileData;
  const modified = { ...version, modifyTime: change.time, changeTime: change.time, hasChosenTime: false };
  switch (change.kind) {
    case "name":
      return modified;
    case "attributes": {
      const { mode, uid, gid, flags, xattrs, accessTime, modifyTime } = change.state;
      const changed = { ...version, mode, uid, gid, flags, xattrs, changeTime: change.time };
      return change.step.op === "utimes" ? { ...changed, accessTime, modifyTime, hasChosenTime: true } : changed;
    }
    case "reservation": {
      const { start, end } = change;
      data.reserve(start, end);
      return { ...modified, reserved: [...version.reserved, { start, end }] };
    }
    case "size": {
      if (change.isShrink) {
        data.punch(change.size);
        const reserved = without(version.reserved, change.size, FILE_SIZE_MAX);
        return { ...modified, size: change.size, reserved, writtenEnd: 0n };
      }
      const isCutShort = tear?.isCutShort && tear.change.step === change.step;
      return { ...modified, size: isCutShort ? BigInts.max(tear.start, version.size) : change.size };
    }
    case "data": {
      const gap = tear?.change === change ? tear : { start: change.end, end: change.end };
      putSectors(data, change, change.start, gap.start);
      putSectors(data, change, gap.end, change.end);
      if (change.bytes === undefined)
        return { ...modified, reserved: without(version.reserved, change.start, change.end) };
      return { ...modified, writtenEnd: BigInts.max(version.writtenEnd, change.end) };
    }
  }
};

/** Leaves out each write whose sectors a later one writes again, as each of many small appends does. */
const withoutOverwritten = (changes: ReadonlyArray<Change>, tear: Tear | undefined): ReadonlyArray<Change> => {
  const writtenEnds = new Map<number, bigint>();
  const isNeeded = (change: Change): boolean => {
    if (change.kind !== "data" || change.bytes === undefined) return true;
    const start = Number(change.start);
    if (change.end <= (writtenEnds.get(start) ?? 0n)) return false;
    if (change !== tear?.change && Number.isSafeInteger(start)) writtenEnds.set(start, change.end);
    return true;
  };
  return changes.toReversed().filter(isNeeded).reverse();
};

/** Stands for a version. */
export interface Digest {
  /** The same for two versions exactly if they look the same. */
  readonly whole: string;
  /** The same for two versions of a file that have the same bytes. */
  readonly contents: string;
  readonly size: bigint;
}

const digestOf = (version: Version): Digest => {
  const { mode, uid, gid, flags, size, xattrs, data, blockSum, reserved, modifyTime, hasChosenTime } = version;
  const contents = data === undefined ? "" : `${size} ${blockSum}`;
  const reservations =
    reserved.length === 0 ? "" : Bun.hash(reserved.map(({ start, end }) => `${start}-${end}`).join());
  const extended = xattrs?.size ? Bun.hash(JSON.stringify([...xattrs])) : "";
  const time = hasChosenTime ? Bun.inspect(modifyTime) : "";
  return { whole: `${mode} ${uid} ${gid} ${flags} ${extended} ${contents} ${reservations} ${time}`, contents, size };
};

/**
 * The contents and attributes that one inode can have after a crash. It keeps the version that has settled so far, and
 * lays the later changes that survive over a copy of it. So the work does not grow with the length of the record.
 */
export class Versions {
  readonly #store: BlockStore;
  readonly #first: Version;
  #settled: Version;
  /** The changes that are not in `#settled`, in order. */
  readonly #later: Array<Change> = [];
  /** By which of the later changes survive. */
  readonly #digests = new Map<number | bigint, Digest>();

  /** `first` stays its owner's. */
  constructor(store: BlockStore, first: Version) {
    this.#store = store;
    this.#first = first;
    this.#settled = first;
  }

  add(change: Change): void {
    this.#later.push(change);
  }

  /** Takes in the changes that have settled, up to the first that has not. */
  settle(hasSettled: (change: Change) => boolean): void {
    const firstPending = this.#later.findIndex((change) => !hasSettled(change));
    const changes = this.#later.splice(0, firstPending < 0 ? this.#later.length : firstPending);
    if (changes.length === 0) return;
    const settled = this.#withBlockSum(this.#apply(withoutOverwritten(changes, undefined), undefined));
    this.release();
    this.#settled = settled;
    this.#digests.clear();
  }

  /** The inode's state after a crash. The caller releases its data. */
  stateAfter(crash: Crash): Version {
    const version = this.#apply(this.#keptBy(crash), crash.tear);
    trimToSize(version);
    this.#store.flush();
    return version;
  }

  digestAfter(crash: Crash): Digest {
    const { tear } = crash;
    const kept = this.#keptBy(crash);
    const torn = tear && kept.includes(tear.change) ? [tear.change.id, tear.start, tear.end, tear.isCutShort] : [];
    return this.#digests.getOrInsertComputed(Bun.hash(`${kept.map(({ id }) => id)} ${torn}`), () => {
      const version = this.#withBlockSum(this.stateAfter(crash));
      version.data?.punch(0n);
      return digestOf(version);
    });
  }

  release(): void {
    if (this.#settled !== this.#first) this.#settled.data?.punch(0n);
  }

  #keptBy({ lost, tear }: Crash): ReadonlyArray<Change> {
    return withoutOverwritten(
      this.#later.filter((change) => !lost.has(change)),
      tear,
    );
  }

  /** A copy of the settled version, with these changes. */
  #apply(changes: ReadonlyArray<Change>, tear: Tear | undefined): Version {
    let version: Version = { ...this.#settled, data: this.#settled.data?.share("past") };
    for (let start = 0; start < changes.length; start += CHANGES_PER_FLUSH) {
      for (const change of changes.slice(start, start + CHANGES_PER_FLUSH)) version = withChange(version, change, tear);
      if (!this.#store.flush()) throw new Error("the system has no memory left");
    }
    return version;
  }

  /** Works out the sum from that of the settled version, by the blocks in which the two differ. */
  #withBlockSum(version: Version): Version {
    const { data, blockSum } = this.#settled;
    return { ...version, blockSum: blockSum + sumOfBlocks(version.data, data) - sumOfBlocks(data, version.data) };
  }
}
