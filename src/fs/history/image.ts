import type { Timestamp } from "../../../ffi/clock.ts";
import type { FileData } from "../../store/file-data.ts";
import type { Inode } from "../inode.ts";
import { totalXattrSpace } from "../xattr-space.ts";

/** Everything that can change in an inode, except a directory's entries. A live `Inode` also satisfies this type. */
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

/** A saved copy of an inode's state. Its `data` shares blocks with the file, copy-on-write. */
export interface Image extends State {
  /** How many journals have this image. The last one to discard it releases its blocks. */
  journalCount: number;
}

/** The approximate heap size of an image, including the inode object that its record keeps from being collected. */
export const IMAGE_BYTES = 512;

export const imageBytes = ({ xattrs }: State): number => IMAGE_BYTES + totalXattrSpace(xattrs);

/** Copies a state without its `data`. The copy refers to no blocks, so it need not be released. */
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

/** Saves a state as an image. That adds references to the file's blocks, so a journal must record the image. */
export const capture = (state: State): Image => ({
  ...attributesOf(state),
  data: state.data?.share("past"),
  journalCount: 0,
});

/** Whether two states have the same size and the same blocks. Rewriting the same bytes counts as a change. */
export const hasSameContents = (a: State, b: State): boolean =>
  a.size === b.size && (a.data?.hasSameBlocks(b.data) ?? b.data?.hasSameBlocks(undefined) ?? true);

/** Does not compare the size, link count, access time or change time. */
export const hasSameAttributes = (a: State, b: State): boolean =>
  a.mode === b.mode &&
  a.uid === b.uid &&
  a.gid === b.gid &&
  a.flags === b.flags &&
  Bun.deepEquals(a.modifyTime, b.modifyTime) &&
  Bun.deepEquals(a.xattrs, b.xattrs);

/** Whether an inode is still in its `former` state, apart from its access time and a directory's entries. */
export const isUnchangedSince = (inode: Inode, former: State): boolean =>
  inode.linkCount === former.linkCount &&
  Bun.deepEquals(inode.changeTime, former.changeTime) &&
  hasSameAttributes(inode, former) &&
  hasSameContents(inode, former);
