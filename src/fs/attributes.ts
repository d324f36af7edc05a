/** chmod(2), chown(2), truncate(2) and utimensat(2). The kernel has checked who may make the change. */
import * as Effect from "effect/Effect";
import type { Timestamp } from "../../ffi/clock.ts";
import { ACCESS_ACL, S_IFMT } from "../../ffi/constants.ts";
import { aclWithMode } from "./acl.ts";
import type { Caller } from "./caller.ts";
import { FILE_SIZE_MAX, resize } from "./contents.ts";
import { EFBIG, EINVAL, EISDIR, EPERM, type Errno } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import type { Inode } from "./inode.ts";

/** The attributes to change. Either all of the changes are made or none is. */
export interface Changes {
  readonly permissions?: number | undefined;
  /** Set-user-ID and set-group-ID bits to clear. This is allowed even on an immutable or append-only file. */
  readonly clearedBits?: number | undefined;
  readonly uid?: number | undefined;
  readonly gid?: number | undefined;
  readonly size?: bigint | undefined;
  readonly accessTime?: Timestamp | "now" | undefined;
  readonly modifyTime?: Timestamp | "now" | undefined;
  /** Defaults to the current time. "kept" leaves it as it is, for a call that turns out to change nothing. */
  readonly changeTime?: Timestamp | "kept" | undefined;
  /**
   * Whether the kernel is sending the times of writes that it had cached. The immutable and append-only flags are then
   * not checked, because those writes have already happened.
   */
  readonly isFromWrites?: boolean | undefined;
}

/** An append-only inode allows only setting both times to now, as touch(1) does. An immutable one allows nothing. */
const isForbidden = (inode: Inode, { permissions, uid, gid, size, accessTime, modifyTime }: Changes): boolean => {
  if (!inode.isProtected) return false;
  if ((permissions ?? uid ?? gid ?? size) !== undefined) return true;
  if ((accessTime ?? modifyTime) === undefined) return false;
  return inode.isImmutable || accessTime !== "now" || modifyTime !== "now";
};

const setPermissions = (inode: Inode, permissions: number): void => {
  inode.mode = (inode.mode & S_IFMT) | (permissions & 0o7777);
  const acl = inode.xattrs?.get(ACCESS_ACL);
  if (acl !== undefined) inode.xattrs?.set(ACCESS_ACL, aclWithMode(acl, inode.mode));
};

export type CannotChange = Errno<"EDQUOT" | "EFBIG" | "EINVAL" | "EISDIR" | "EPERM">;

export const setAttributes = Effect.fnUntraced(function* (
  fs: Filesystem,
  inode: Inode,
  changes: Changes,
  caller: Caller,
): Effect.fn.Return<void, CannotChange> {
  const { permissions, size, accessTime, modifyTime, changeTime } = changes;
  const owner = { uid: changes.uid ?? inode.uid, gid: changes.gid ?? inode.gid };
  if (!changes.isFromWrites && isForbidden(inode, changes)) return yield* EPERM;
  if (size !== undefined && inode.kind !== "file") return yield* inode.kind === "directory" ? EISDIR : EINVAL;
  if (size !== undefined && size > FILE_SIZE_MAX) return yield* EFBIG;
  yield* fs.space.requireTransfer(inode, owner, inode.blockCount, caller);

  fs.beforeChange(inode);
  if (size !== undefined && inode.kind === "file") resize(fs, inode, size);
  fs.space.charge(inode, -inode.blockCount, -1);
  inode.uid = owner.uid;
  inode.gid = owner.gid;
  fs.space.charge(inode, inode.blockCount, 1);
  if (permissions !== undefined) setPermissions(inode, permissions);
  inode.mode &= ~(changes.clearedBits ?? 0);

  const now = fs.now();
  if (accessTime !== undefined) inode.accessTime = accessTime === "now" ? now : accessTime;
  if (modifyTime !== undefined) inode.modifyTime = modifyTime === "now" ? now : modifyTime;
  if (changeTime !== "kept") inode.changeTime = changeTime ?? now;
});
