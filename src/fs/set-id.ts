/** When a file loses its set-user-ID and set-group-ID bits. */
import { S_ISGID, S_ISUID, S_IXGRP } from "../../ffi/constants.ts";
import type { Caller } from "./caller.ts";
import type { Inode } from "./inode.ts";

export const mayKeepSetGroupId = (gid: number, caller: Caller): boolean =>
  caller.isInGroup(gid) || caller.isCapable("FSETID");

/**
 * The bits that a chown, or a change of contents without CAP_FSETID, takes from an inode.
 * Without group execute, set-group-ID grants nothing, and the group's members keep it.
 */
export const setIdBitsToClear = (inode: Inode, caller: Caller): number => {
  const { mode } = inode;
  if (inode.kind === "directory") return 0;
  const losesGroup = mode & S_ISGID && (mode & S_IXGRP || !mayKeepSetGroupId(inode.gid, caller));
  return (mode & S_ISUID) | (losesGroup ? S_ISGID : 0);
};
