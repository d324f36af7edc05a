/** Builds the FUSE replies that describe an inode. */

import type { Inode } from "../fs/inode.ts";
import type { Attr, AttrOut, EntryOut, StatxOut } from "../protocol/structs.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { unpackDevice } from "../support/device-number.ts";
import type { CachePolicy } from "./cache-policy.ts";

/** `st_blocks` counts in units of 512 bytes. */
const SECTORS_PER_BLOCK = BLOCK_SIZE / 512;

const STATX_BASIC_STATS_AND_BTIME = 0xfff;

/**
 * A file handle (name_to_handle_at(2)) is a node id and a generation. One mount never reuses an id, but the next one
 * does, so each has a generation of its own. The kernel keeps 32 bits of it, and requires zero for the root.
 */
let mountGeneration = 1;

/** A thread serves one mount at a time, and calls this before each. */
export const renewGeneration = (): void => {
  mountGeneration = 1 + Math.floor(Math.random() * (2 ** 32 - 1));
};

const ROOT_ID = 1;

const attrOf = (inode: Inode): Attr => ({
  ino: inode.id,
  size: inode.size,
  blocks: inode.blockCount * SECTORS_PER_BLOCK,
  atime: inode.accessTime.seconds,
  mtime: inode.modifyTime.seconds,
  ctime: inode.changeTime.seconds,
  atimensec: inode.accessTime.nanoseconds,
  mtimensec: inode.modifyTime.nanoseconds,
  ctimensec: inode.changeTime.nanoseconds,
  mode: inode.mode,
  nlink: inode.linkCount,
  uid: inode.uid,
  gid: inode.gid,
  rdev: inode.kind === "special" ? inode.device : 0,
  blksize: BLOCK_SIZE,
});

const NO_ATTR: Attr = {
  ino: 0,
  size: 0n,
  blocks: 0,
  atime: 0n,
  mtime: 0n,
  ctime: 0n,
  atimensec: 0,
  mtimensec: 0,
  ctimensec: 0,
  mode: 0,
  nlink: 0,
  uid: 0,
  gid: 0,
  rdev: 0,
  blksize: 0,
};

export const attrReply = ({ lifetimeSeconds }: CachePolicy, inode: Inode): AttrOut => ({
  attr_valid: lifetimeSeconds,
  attr: attrOf(inode),
});

/**
 * Builds an entry reply and increments the inode's lookup count, which the kernel later decrements with FORGET. The
 * reply must be sent, or the inode is never freed.
 */
export const entryReply = ({ lifetimeSeconds }: CachePolicy, inode: Inode): EntryOut => {
  inode.lookupCount++;
  const generation = inode.id === ROOT_ID ? 0 : mountGeneration;
  return {
    nodeid: inode.id,
    generation,
    entry_valid: lifetimeSeconds,
    attr_valid: lifetimeSeconds,
    attr: attrOf(inode),
  };
};

/**
 * An entry with node id 0. As a reply to LOOKUP, it means that the name does not exist, and the kernel may cache that.
 */
export const noEntryReply = ({ missingLifetimeSeconds }: CachePolicy): EntryOut => ({
  nodeid: 0,
  generation: 0,
  entry_valid: missingLifetimeSeconds,
  attr_valid: 0,
  attr: NO_ATTR,
});

export const statxReply = ({ lifetimeSeconds }: CachePolicy, inode: Inode): StatxOut => {
  const { ino, size, blocks, mode, nlink, uid, gid, rdev, blksize } = attrOf(inode);
  const { major, minor } = unpackDevice(rdev);
  return {
    attr_valid: lifetimeSeconds,
    mask: STATX_BASIC_STATS_AND_BTIME,
    blksize,
    nlink,
    uid,
    gid,
    mode,
    ino,
    size,
    blocks,
    atime: inode.accessTime,
    btime: inode.birthTime,
    ctime: inode.changeTime,
    mtime: inode.modifyTime,
    rdev_major: major,
    rdev_minor: minor,
  };
};
