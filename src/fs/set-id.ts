/** When a file loses its set-user-ID and set-group-ID bits. */
import { S_ISGID, S_ISUID, S_IXGRP } from "../../ffi/constants.ts";
import type { Caller } from "./caller.ts";
import type { Inode } from "./inode.ts";

export const mayKeepSetGroupId = (gid: number, caller: Caller): boolean =>
  caller.isInGroup(gid) || caller.isCapable("FSETID");

/**
 * The mode bits that are cleared by a chown, or by a change of contents without CAP_FSETID. Without group execute,
 * set-group-ID grants nothing, and stays if the caller is in the group or has CAP_FSETID.
 */
export const setIdBitsToClear = (inode: Inode, caller: Caller): number => {
  const { mode } = inode;
  if (inode.kind === "directory") return 0;
  const clearsSetGroupId = mode & S_ISGID && (mode & S_IXGRP || !mayKeepSetGroupId(inode.gid, caller));
  return (mode & S_ISUID) | (clearsSetGroupId ? S_ISGID : 0);
};
