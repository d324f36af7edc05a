import type { Timestamp } from "../../../ffi/clock.ts";
import type { FileData } from "../../store/file-data.ts";
import type { Inode } from "../inode.ts";
import { totalXattrSpace } from "../xattr-space.ts";

/** All that can change in an inode, apart from a directory's entries. A live inode has this form too. */
export interface State {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly linkCount: number;
  readonly flags: number;
  readonly accessTime: Timestamp;
  readonly modifyTime: Timestamp;
  readonly changeTime: Timestamp;
  readonly xattrs: ReadonlyMap<string, string> | undefined;
  readonly size: bigint;
  readonly data?: FileData | undefined;
}

/** An inode's state at one instant. It shares the file's blocks, and journals share it. */
export interface Image extends State {
  holders: number;
}

/** About what an image takes of the heap, with the inode that it keeps alive. */
export const IMAGE_BYTES = 512;

export const bytesOf = ({ xattrs }: State): number => IMAGE_BYTES + totalXattrSpace(xattrs);

/** A copy without data, which costs nothing to drop. */
export const attributesOf = (state: State): State => {
  const { mode, uid, gid, linkCount, flags, accessTime, modifyTime, changeTime, xattrs, size } = state;
  return {
    mode,
    uid,
    gid,
    linkCount,
    flags,
    accessTime,
    modifyTime,
    changeTime,
    xattrs: xattrs && new Map(xattrs),
    size,
  };
};

export const capture = (state: State): Image => ({
  ...attributesOf(state),
  data: state.data?.share("past"),
  holders: 0,
});

export const hasSameContents = (a: State, b: State): boolean =>
  a.size === b.size && (a.data?.hasSameBlocks(b.data) ?? b.data?.hasSameBlocks(undefined) ?? true);

export const hasSameAttributes = (a: State, b: State): boolean =>
  a.mode === b.mode &&
  a.uid === b.uid &&
  a.gid === b.gid &&
  a.flags === b.flags &&
  Bun.deepEquals(a.modifyTime, b.modifyTime) &&
  Bun.deepEquals(a.xattrs, b.xattrs);

/** Whether an inode is as it was, but for having been read. */
export const isOnlyRead = (inode: Inode, former: State): boolean =>
  inode.linkCount === former.linkCount &&
  Bun.deepEquals(inode.changeTime, former.changeTime) &&
  hasSameAttributes(inode, former) &&
  hasSameContents(inode, former);
