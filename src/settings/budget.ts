/** How a mount shares out the memory that its daemon may use, so that filling it gives ENOSPC and not an OOM kill. */
import type { Limits } from "../fs/options.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { formatBytes, formatCount } from "../support/text.ts";

/** The daemon's code, heap and buffers, with room for garbage. */
const DAEMON = 96 * 2 ** 20;

/** The most that an inode costs: a directory with a name of 255 bytes, and the collector's slack. */
const INODE = 2048;

const leftForFiles = (memory: number): number => Math.max(memory - DAEMON, memory / 8);

/**
 * tmpfs takes half of the memory, and an inode for each block of that. Where memory is short, data gets at most 60%
 * of what the daemon leaves, and inodes 25%. The rest is for snapshots and for the kernel's cache.
 */
export const defaultLimits = (memory: number): Limits => ({
  blocks: Math.floor(Math.min(memory / 2, 0.6 * leftForFiles(memory)) / BLOCK_SIZE),
  inodes: Math.floor(Math.min(memory / 2 / BLOCK_SIZE, (0.25 * leftForFiles(memory)) / INODE)),
});

const footprint = ({ blocks, inodes }: Limits): number => DAEMON + blocks * BLOCK_SIZE + inodes * INODE;

/** In blocks: half of what a full mount leaves of the memory, but at least 8 MiB. */
export const defaultHistoryLimit = (limits: Limits, memory: number): number =>
  Math.floor(Math.max((memory - footprint(limits)) / 2, 8 * 2 ** 20) / BLOCK_SIZE);

/** Says with numbers why a full mount would not fit, if it would not. */
export const overcommitWarning = (limits: Limits, memory: number): string | undefined => {
  if (footprint(limits) <= memory) return undefined;
  const { blocks, inodes } = limits;
  const needs = Number.isFinite(footprint(limits))
    ? `needs ${formatBytes(footprint(limits))} (${formatBytes(blocks * BLOCK_SIZE)} of data, ` +
      `${formatBytes(inodes * INODE)} for ${formatCount(inodes)} inodes, ${formatBytes(DAEMON)} for the daemon)`
    : "has no limit";
  const remedy =
    memory > DAEMON
      ? "Lower --size or --inodes, or raise the memory limit"
      : "Raise the memory limit to 128 MiB or more";
  return (
    `A full mount ${needs}, but only ${formatBytes(memory)} of memory may be used. ` +
    `${remedy}: otherwise filling the mount may get the daemon killed.`
  );
};
