/**
 * Takes pages that the kernel writes back: stores through a shared mapping, and under `--cache writeback` all writes.
 * The program was told long ago that they succeeded, so refusing them cannot stop it. They may therefore use the
 * overdraft (see `Space`), and what does not fit even there is marked as lost, so that reading it fails.
 */
import * as Effect from "effect/Effect";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { blockOf, blocksFor, offsetInBlock } from "../store/blocks.ts";
import { changeData, dataOf, extendOver } from "./contents.ts";
import { EDQUOT, ENOSPC } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import type { RegularFile } from "./inode.ts";
import type { NoRoom } from "./space.ts";

type Refusal = Effect.Effect<never, NoRoom>;

/** Why the file cannot have `count` more blocks, even with the overdraft. Undefined if it can. */
const refusalOfNew = ({ space }: Filesystem, file: RegularFile, count: number): Refusal | undefined => {
  if (count > space.freeBlocksWithOverdraft) return ENOSPC;
  return count > space.quotaRoomWithOverdraft(file) ? EDQUOT : undefined;
};

/** Why the block at `offset` cannot be written. Undefined if it can. */
const refusalAt = (fs: Filesystem, file: RegularFile, offset: bigint): Refusal | undefined => {
  const state = dataOf(fs, file).stateOf(blockOf(offset));
  if (state === "hole") return refusalOfNew(fs, file, 1);
  // A journal keeps the shared block, so its replacement takes more memory.
  return state === "shared" && fs.watchers.length > 0 && fs.space.headroomWithOverdraft < 1 ? ENOSPC : undefined;
};

const keep = (fs: Filesystem, file: RegularFile, offset: bigint, bytes: Uint8Array): void => {
  changeData(fs, file, (data) => data.write(offset, bytes));
  extendOver(file, offset, bytes.length);
};

const lose = (fs: Filesystem, file: RegularFile, offset: bigint, length: number): void => {
  const end = offset + BigInt(length);
  if (end > file.size) file.size = end;
  changeData(fs, file, (data) => data.lose(blockOf(offset), file.size));
  fs.space.lostBytes += length;
};

/** Keeps every block that there is room for, and fails if any was lost. `bytes` must not change until the next flush. */
export const writeBack = (
  fs: Filesystem,
  file: RegularFile,
  offset: bigint,
  bytes: Uint8Array,
): Effect.Effect<void, NoRoom> => {
  // Journals take their share of the file's blocks now, so that the checks below see which are shared.
  fs.beforeChange(file);
  const hasMemory = fs.store.flush();
  if (hasMemory && refusalOfNew(fs, file, blocksFor(offsetInBlock(offset) + bytes.length)) === undefined) {
    keep(fs, file, offset, bytes);
    return Effect.void;
  }
  let failure: Refusal | undefined;
  for (let done = 0; done < bytes.length; ) {
    const at = offset + BigInt(done);
    const part = bytes.subarray(done, done + BLOCK_SIZE - offsetInBlock(at));
    const refusal = hasMemory ? refusalAt(fs, file, at) : ENOSPC;
    if (refusal === undefined) keep(fs, file, at, part);
    else lose(fs, file, at, part.length);
    failure ??= refusal;
    done += part.length;
  }
  return failure ?? Effect.void;
};
