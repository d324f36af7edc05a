/** When a file loses its set-user-ID and set-group-ID bits. */
import { S_ISGID, S_ISUID, S_IXGRP } from "../../ffi/constants.ts";
import type { Inode } from "./inode.ts";

export const SET_ID_BITS: number = S_ISUID | S_ISGID;

/**
 * The mode bits that are cleared by a chown, or by a change of contents without CAP_FSETID. Without group execute,
 * set-group-ID grants nothing, and stays for a caller who is in the group or has CAP_FSETID: `keepsSetGroupId` tells.
 */
export const setIdBitsToClear = ({ kind, mode }: Inode, keepsSetGroupId: () => boolean): number => {
  if (kind === "directory") return 0;
  const clearsSetGroupId = mode & S_ISGID && (mode & S_IXGRP || !keepsSetGroupId());
  return (mode & S_ISUID) | (clearsSetGroupId ? S_ISGID : 0);
};
