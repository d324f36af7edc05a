import * as BigInts from "effect/BigInt";
import type { State } from "../fs/history/image.ts";
import { attributesOf } from "../fs/history/image.ts";
import { BLOCK_SIZE, type BlockStore } from "../store/block-store.ts";
import { FileData } from "../store/file-data.ts";
import type { Change, Crash, Tear } from "./record.ts";

/** A larger file is not read just to see whether it equals another one. */
const MOST_BLOCKS_COMPARED = 256;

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

const putSectors = (data: FileData, change: Change & { kind: "data" }, start: bigint, end: bigint): void => {
  const { bytes } = change;
  if (start >= end) return;
  if (bytes === undefined) data.punch(start, end);
  else if (bytes instanceof FileData) data.copyFrom(bytes, start, start, Number(end - start));
  else data.write(start, bytes.subarray(Number(start - change.start), Number(end - change.start)));
};

interface Draft extends State {
  /** Whether `modifyTime` is one that the workload chose. Other times differ from run to run, and are not compared. */
  readonly hasChosenTime?: boolean;
}

const withChange = (state: Draft, change: Change, tear: Tear | undefined): Draft => {
  const data = state.data as FileData;
  const times = { modifyTime: change.time, changeTime: change.time, hasChosenTime: false };
  if (change.kind === "attributes") {
    const { mode, uid, gid, flags, xattrs, accessTime, modifyTime } = change.state;
    const chosen = change.step.op === "utimes" ? { accessTime, modifyTime, hasChosenTime: true } : {};
    return { ...state, mode, uid, gid, flags, xattrs, changeTime: change.time, ...chosen };
  }
  if (change.kind === "size") {
    if (change.isShrink) data.punch(change.size);
    const isCutShort = tear?.isCutShort && tear.change.step === change.step;
    return { ...state, ...times, size: isCutShort ? BigInts.max(tear.start, state.size) : change.size };
  }
  if (change.kind === "data") {
    const gap = tear?.change === change ? tear : { start: change.end, end: change.end };
    putSectors(data, change, change.start, gap.start);
    putSectors(data, change, gap.end, change.end);
  }
  return { ...state, ...times };
};

/**
 * The contents and attributes that one inode can have after a crash. It keeps the state that has settled so far, and
 * lays the later changes that survive over a copy of it. So the work does not grow with the length of the record.
 */
export class Versions {
  readonly #store: BlockStore;
  /** Its data may reach past its size, since a later size can uncover it. */
  #settled: Draft;
  #blockSum: bigint;
  /** The changes that are not in `#settled`, in order. */
  #later: Array<Change> = [];
  readonly #digests = new Map<string, string>();

  /** `identity` stands for the contents of a file that is too large to read. */
  constructor(store: BlockStore, origin: State, isFile: boolean, identity: string) {
    this.#store = store;
    const data = isFile ? (origin.data?.share("past") ?? new FileData(store, "past")) : undefined;
    this.#settled = { ...attributesOf(origin), data };
    const isLarge = (data?.blockCount ?? 0) > MOST_BLOCKS_COMPARED;
    this.#blockSum = isLarge ? BigInt(Bun.hash(identity)) : sumOfBlocks(data, undefined);
  }

  get hasLaterChanges(): boolean {
    return this.#later.length > 0;
  }

  add(change: Change): void {
    this.#later.push(change);
  }

  /** Takes in the changes that have settled, up to the first that has not. */
  settle(hasSettled: (change: Change) => boolean): void {
    const count = this.#later.findIndex((change) => !hasSettled(change));
    const settled = this.#later.splice(0, count < 0 ? this.#later.length : count);
    if (settled.length === 0) return;
    const state = this.#apply(settled, undefined);
    this.#blockSum = this.#blockSumOf(state);
    this.release();
    this.#settled = state;
    this.#digests.clear();
  }

  /** The inode's state after a crash. The caller releases its data. */
  stateAfter({ lost, tear }: Crash): State {
    const state = this.#apply(
      this.#later.filter((change) => !lost.has(change)),
      tear,
    );
    state.data?.punch(state.size);
    this.#store.flush();
    return state;
  }

  /** Text that is the same for two states exactly if they look the same. */
  digestAfter(crash: Crash): string {
    const { lost, tear } = crash;
    const kept = this.#later.filter((change) => !lost.has(change));
    const torn = tear !== undefined && kept.includes(tear.change) ? [tear.change.id, tear.start, tear.end] : [];
    const key = `${kept.map(({ id }) => id)} ${torn} ${torn.length > 0 && tear?.isCutShort}`;
    return this.#digests.getOrInsertComputed(String(Bun.hash(key)), () => {
      const state: Draft = this.stateAfter(crash);
      const { mode, uid, gid, flags, size, xattrs = [], data, modifyTime, hasChosenTime } = state;
      const contents = data === undefined ? "" : `${size} ${this.#blockSumOf(state)}`;
      data?.punch(0n);
      const time = hasChosenTime ? Bun.inspect(modifyTime) : "";
      return `${mode} ${uid} ${gid} ${flags} ${Bun.hash(JSON.stringify([...xattrs]))} ${contents} ${time}`;
    });
  }

  release(): void {
    this.#settled.data?.punch(0n);
  }

  #apply(changes: ReadonlyArray<Change>, tear: Tear | undefined): Draft {
    const copy: Draft = { ...this.#settled, data: this.#settled.data?.share("past") };
    return changes.reduce((state, change) => {
      const next = withChange(state, change, tear);
      if (!this.#store.flush()) throw new Error("the system has no memory left");
      return next;
    }, copy);
  }

  #blockSumOf({ data }: State): bigint {
    return this.#blockSum + sumOfBlocks(data, this.#settled.data) - sumOfBlocks(this.#settled.data, data);
  }
}
