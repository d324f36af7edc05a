/**
 * The calls that `-o dirsync` and `-o sync` make durable by the time that they return, on both ext4 and xfs.
 *
 * Even under `-o sync`, ext4 can lose a mode, an owner, times, a reservation, and a size that `truncate` has raised. So
 * those are not here. Nor are writes, which the kernel then marks with O_DSYNC.
 */
import { FALLOC_FL_PUNCH_HOLE } from "../../ffi/constants.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { OperationName, RequestOf } from "../protocol/operations.ts";
import type { InHeader } from "../protocol/structs.ts";
import { offsetInBlock } from "../store/blocks.ts";
import type { SyncMode } from "./mount-sync.ts";

/** Looks at the tree before a request, and gives the node ids of what it will make durable. */
type Rule<Op extends OperationName> = (header: InHeader, request: RequestOf<Op>, fs: Filesystem) => Array<number>;

type Rules = { readonly [Op in OperationName]?: Rule<Op> };

const itsInode = ({ nodeid }: InHeader): Array<number> => [nodeid];
const bothDirectories = ({ nodeid }: InHeader, { newdir }: RequestOf<"RENAME">): Array<number> => [nodeid, newdir];

const UNDER_DIRSYNC: Rules = {
  CREATE: itsInode,
  MKNOD: itsInode,
  MKDIR: itsInode,
  SYMLINK: itsInode,
  LINK: itsInode,
  UNLINK: itsInode,
  RMDIR: itsInode,
  RENAME: bothDirectories,
  RENAME2: bothDirectories,
};

const UNDER_SYNC: Rules = {
  ...UNDER_DIRSYNC,
  SETXATTR: itsInode,
  REMOVEXATTR: itsInode,

  SETATTR: ({ nodeid }, { valid, size }, fs) => {
    const shrinks = valid.size && size < (fs.find(nodeid)?.size ?? 0n);
    return shrinks ? [nodeid] : [];
  },

  // A part of a block is zeroed in the page cache, like a write that nothing syncs.
  FALLOCATE: ({ nodeid }, { mode, offset, length }) => {
    const isWholeBlocks = offsetInBlock(offset) === 0 && offsetInBlock(length) === 0;
    return mode & FALLOC_FL_PUNCH_HOLE && isWholeBlocks ? [nodeid] : [];
  },
};

const RULES: Record<SyncMode, Rules> = { none: {}, names: UNDER_DIRSYNC, all: UNDER_SYNC };

/** The operations that can be synchronous. */
export const SYNCHRONOUS_OPS = Object.keys(UNDER_SYNC) as ReadonlyArray<OperationName>;

/** The node ids of what a request will make durable if it succeeds. Ask before it is carried out. */
export const syncedBy = <Op extends OperationName>(
  fs: Filesystem,
  mode: SyncMode,
  op: Op,
  header: InHeader,
  request: RequestOf<Op>,
): ReadonlyArray<number> => RULES[mode][op]?.(header, request, fs) ?? [];
