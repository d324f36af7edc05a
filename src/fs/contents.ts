/** The calls that read and change the bytes of a file. */
import * as BigInts from "effect/BigInt";
import * as Effect from "effect/Effect";
import { FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE, SEEK_DATA, SEEK_HOLE } from "../../ffi/constants.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { blockAfter, blockOf, offsetInBlock, offsetOf } from "../store/blocks.ts";
import { FileData } from "../store/file-data.ts";
import { isTooFarToReserve } from "../store/last-page.ts";
import type { Caller } from "./caller.ts";
import { EFBIG, EINVAL, EIO, ENOSPC, ENXIO, EOPNOTSUPP, EPERM, type Errno } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import type { RegularFile } from "./inode.ts";
import type { NoRoom } from "./space.ts";

export const FILE_SIZE_MAX: bigint = 2n ** 63n - 1n;

export type CannotGrow = NoRoom | Errno<"EFBIG">;
export type CannotWrite = CannotGrow | Errno<"EIO">;

export const dataOf = (fs: Filesystem, file: RegularFile): FileData => {
  file.data ??= new FileData(fs.store);
  return file.data;
};

/** Changes a file's data, and updates space and quota usage by the number of blocks gained or lost. */
export const changeData = <A>(fs: Filesystem, file: RegularFile, change: (data: FileData) => A): A => {
  fs.beforeChange(file);
  const before = file.blockCount;
  const result = change(dataOf(fs, file));
  fs.space.charge(file, file.blockCount - before, 0);
  return result;
};

/** How many of `length` bytes there is room for at `offset`. Fails if that is fewer than `atLeast`. */
export const roomFor = (
  fs: Filesystem,
  file: RegularFile,
  offset: bigint,
  length: bigint,
  atLeast: bigint,
  caller: Caller,
): Effect.Effect<bigint, CannotGrow> => {
  if (offset + length > FILE_SIZE_MAX) return EFBIG;
  const room = fs.space.availableBlocks(file, Number(length) / BLOCK_SIZE + 2, caller);
  const fitting = dataOf(fs, file).fittingLength(offset, length, room);
  if (fitting < atLeast && fitting < length) return fs.space.blockLimitFailure(room);
  // Overwriting a block that is shared with a journal allocates a new one, so it needs memory too.
  if (fs.watchers.length === 0 || Number(fitting) / BLOCK_SIZE + 2 <= fs.space.headroom) return Effect.succeed(fitting);
  const withinHeadroom = BigInt(fs.space.headroom * BLOCK_SIZE) - (offset % BigInt(BLOCK_SIZE));
  return withinHeadroom < atLeast ? ENOSPC : Effect.succeed(BigInts.min(withinHeadroom, fitting));
};

/** No transfer that starts below this offset can reach `FILE_SIZE_MAX`. */
const FAR_FROM_SIZE_MAX = 2n ** 62n;

/** Whether `roomFor` would grant all of `length` even if every block were new. This spares its bigint arithmetic. */
const surelyFits = (fs: Filesystem, file: RegularFile, offset: bigint, length: number, caller: Caller): boolean => {
  const blocks = length / BLOCK_SIZE + 2;
  const hasHeadroom = fs.watchers.length === 0 || blocks <= fs.space.headroom;
  return hasHeadroom && offset < FAR_FROM_SIZE_MAX && blocks <= fs.space.availableBlocks(file, blocks, caller);
};

/** If a byte range that was just replaced reaches the end of the file, the last block needs no more to be whole again. */
const recoverLastBlock = ({ data, size }: RegularFile, start: bigint, end: bigint): void => {
  if (data?.lost !== undefined && end >= size) data.lost.remove(start, offsetOf(blockAfter(end)));
};

/** Call after writing `length` bytes at `offset`. Extends the file's size over them. */
export const extendOver = (file: RegularFile, offset: bigint, length: number): void => {
  const end = offset + BigInt(length);
  recoverLastBlock(file, offset, end);
  if (end > file.size) file.size = end;
};

/**
 * How many of `length` bytes can be written at `offset` without covering only part of a lost block. The rest of that
 * block would still be unknown, so the bytes could never be read back.
 */
const lengthClearOfLoss = ({ data, size }: RegularFile, offset: bigint, length: number): number => {
  const lost = data?.lost;
  if (lost === undefined) return length;
  if (offsetInBlock(offset) > 0 && lost.has(offset)) return 0;
  const end = offset + BigInt(length);
  return end < size && lost.has(end) ? Number(offsetOf(blockOf(end)) - offset) : length;
};

/**
 * The common part of `write` and `copy`: calls `put` with as much of `length` as there is room for, and extends the
 * file's size. Fails if not even one byte fits. It does not update the file's times.
 */
const writeWhatFits = (
  fs: Filesystem,
  file: RegularFile,
  offset: bigint,
  length: number,
  caller: Caller,
  put: (data: FileData, length: number) => number,
): Effect.Effect<number, CannotWrite> => {
  if (length === 0) return Effect.succeed(0);
  const writeUpTo = (room: number): Effect.Effect<number, CannotWrite> => {
    const fitting = lengthClearOfLoss(file, offset, room);
    if (fitting === 0) return EIO;
    const count = fs.store.flush() ? changeData(fs, file, (data) => put(data, fitting)) : 0;
    if (count === 0) return ENOSPC;
    extendOver(file, offset, count);
    return Effect.succeed(count);
  };
  if (surelyFits(fs, file, offset, length, caller)) return writeUpTo(length);
  return Effect.flatMapEager(roomFor(fs, file, offset, BigInt(length), 1n, caller), (room) => writeUpTo(Number(room)));
};

/** How many of `length` bytes from `offset` lie before the end of the file. */
export const readableLength = (file: RegularFile, offset: bigint, length: number): number =>
  Math.max(0, Math.min(length, Number(file.size - offset)));

/** How many of `length` bytes from `offset` come before the first lost block. Reading further must fail with EIO. */
export const intactLength = (file: RegularFile, offset: bigint, length: number): number =>
  file.data?.lost?.intactLength(offset, length) ?? length;

/** read(2). The length of `into` comes from `readableLength`. Returns whether any of it came from a hole. */
export const read = (fs: Filesystem, file: RegularFile, offset: bigint, into: Uint8Array): boolean =>
  into.length > 0 && dataOf(fs, file).read(offset, into);

/**
 * write(2). The write is short if the mount or a quota fills up. `bytes` must not change until the store is flushed.
 */
export const write = (
  fs: Filesystem,
  file: RegularFile,
  offset: bigint,
  bytes: Uint8Array,
  caller: Caller,
): Effect.Effect<number, CannotWrite> =>
  writeWhatFits(fs, file, offset, bytes.length, caller, (data, length) => {
    data.write(offset, length === bytes.length ? bytes : bytes.subarray(0, length));
    return length;
  });

export interface Position {
  readonly file: RegularFile;
  readonly offset: bigint;
}

/**
 * copy_file_range(2). The copy shares blocks with its source where it can. It is still charged in full, so that
 * overwriting it later needs no further space or quota.
 */
export const copy = Effect.fnUntraced(function* (
  fs: Filesystem,
  from: Position,
  to: Position,
  wanted: number,
  caller: Caller,
): Effect.fn.Return<number, CannotWrite | Errno<"EINVAL" | "EPERM">> {
  const length = readableLength(from.file, from.offset, wanted);
  if (to.file.isProtected) return yield* EPERM;
  if (from.file === to.file && Math.abs(Number(from.offset - to.offset)) < length) return yield* EINVAL;
  const intact = intactLength(from.file, from.offset, length);
  if (intact === 0 && length > 0) return yield* EIO;
  const source = dataOf(fs, from.file);
  const count = yield* writeWhatFits(fs, to.file, to.offset, intact, caller, (data, fitting) =>
    data.copyFrom(source, from.offset, to.offset, fitting),
  );
  if (count > 0) fs.markModified(to.file);
  return count;
});

/** Sets the size. Unless the file grows, all blocks past the new end are released, reserved ones included. */
export const resize = (fs: Filesystem, file: RegularFile, size: bigint): void => {
  fs.beforeChange(file);
  if (size <= file.size && file.data !== undefined) changeData(fs, file, (data) => data.punch(size));
  file.size = size;
};

/** fallocate(2), in the three modes that tmpfs has: allocate, allocate but keep the size, and punch a hole. */
export const fallocate = Effect.fnUntraced(function* (
  fs: Filesystem,
  file: RegularFile,
  mode: number,
  offset: bigint,
  length: bigint,
  caller: Caller,
): Effect.fn.Return<void, CannotGrow | Errno<"EOPNOTSUPP" | "EPERM">> {
  const end = offset + length;
  const reserves = (mode & ~FALLOC_FL_KEEP_SIZE) === 0;
  if (file.isImmutable || (file.isProtected && !reserves)) return yield* EPERM;
  if (reserves) {
    if (isTooFarToReserve(end)) return yield* EFBIG;
    yield* roomFor(fs, file, offset, length, length, caller);
    changeData(fs, file, (data) => data.reserve(offset, end));
    if (mode === 0 && end > file.size) file.size = end;
  } else if (mode === (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)) {
    changeData(fs, file, (data) => data.punch(offset, end));
    recoverLastBlock(file, offset, end);
  } else {
    return yield* EOPNOTSUPP;
  }
  fs.markModified(file);
});

const nextHole = (data: FileData, offset: bigint): bigint => {
  let hole = data.nextHole(offset);
  while (data.lost?.has(hole)) hole = data.nextHole(data.lost.nextIntact(hole));
  return hole;
};

/**
 * lseek(2) with SEEK_DATA or SEEK_HOLE. The end of the file counts as a hole. Lost blocks count as data, or `cp` would
 * skip them and leave zeros.
 */
export const seek = (
  file: RegularFile,
  offset: bigint,
  whence: number,
): Effect.Effect<bigint, Errno<"EINVAL" | "ENXIO">> => {
  if (whence !== SEEK_DATA && whence !== SEEK_HOLE) return EINVAL;
  if (offset < 0n || offset >= file.size) return ENXIO;
  const { data, size } = file;
  if (whence === SEEK_HOLE) return Effect.succeed(data ? BigInts.min(nextHole(data, offset), size) : offset);
  const next = BigInts.min(data?.nextData(offset) ?? size, data?.lost?.next(offset) ?? size);
  return next < size ? Effect.succeed(next) : ENXIO;
};
