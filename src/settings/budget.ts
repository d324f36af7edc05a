/**
 * Divides the daemon's usable memory between data, inodes and history, so that a full mount gives ENOSPC instead of an
 * OOM kill.
 */
import { type Limits, overdraftOn } from "../fs/options.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { formatBytes, formatCount } from "../support/text.ts";

/** Reserved for the daemon's code, heap and buffers, including garbage that has not been collected yet. */
const DAEMON_BYTES = 96 * 2 ** 20;

/** The worst-case memory use of an inode: a directory with a 255-byte name, plus garbage collection overhead. */
const INODE_BYTES = 2048;

/** The kernel's index of the memfd: a node of 576 bytes for 64 pages, rounded up to cover the levels above. */
const INDEX_BYTES_PER_BLOCK = 10;

const leftForFiles = (memory: number): number => Math.max(memory - DAEMON_BYTES, memory / 8);

/**
 * The defaults of tmpfs: half of the memory for data, and one inode for each block of that. When memory is small, data
 * is capped at 60% of what remains after the daemon's reserve, and inodes at 25%. The rest is for the overdraft,
 * snapshots and the kernel's cache.
 */
export const defaultLimits = (memory: number): Limits => ({
  blocks: Math.floor(Math.min(memory / 2, 0.6 * leftForFiles(memory)) / BLOCK_SIZE),
  inodes: Math.floor(Math.min(memory / 2 / BLOCK_SIZE, (0.25 * leftForFiles(memory)) / INODE_BYTES)),
});

const bytesOfData = (blocks: number): number => (blocks + overdraftOn(blocks)) * (BLOCK_SIZE + INDEX_BYTES_PER_BLOCK);

const bytesWhenFull = ({ blocks, inodes }: Limits): number => DAEMON_BYTES + bytesOfData(blocks) + inodes * INODE_BYTES;

/**
 * The default limit on history, in blocks: half of the memory that remains when the mount is full, but at least 8 MiB.
 */
export const defaultHistoryLimit = (limits: Limits, memory: number): number =>
  Math.floor(Math.max((memory - bytesWhenFull(limits)) / 2, 8 * 2 ** 20) / BLOCK_SIZE);

/** A warning, with the figures, if a full mount would need more than `memory` bytes. */
export const overcommitWarning = (limits: Limits, memory: number): string | undefined => {
  if (bytesWhenFull(limits) <= memory) return undefined;
  const { blocks, inodes } = limits;
  const needs = Number.isFinite(bytesWhenFull(limits))
    ? `needs ${formatBytes(bytesWhenFull(limits))} (${formatBytes(blocks * BLOCK_SIZE)} of data, ` +
      `${formatBytes(bytesOfData(blocks) - blocks * BLOCK_SIZE)} for its overdraft and index, ` +
      `${formatBytes(inodes * INODE_BYTES)} for ${formatCount(inodes)} inodes, ${formatBytes(DAEMON_BYTES)} for the daemon)`
    : "has no limit";
  const remedy =
    memory > DAEMON_BYTES
      ? "Lower --size or --inodes, or raise the memory limit"
      : "Raise the memory limit to 128 MiB or more";
  return (
    `A full mount ${needs}, but only ${formatBytes(memory)} of memory may be used. ` +
    `${remedy}: otherwise filling the mount may get the daemon killed.`
  );
};
