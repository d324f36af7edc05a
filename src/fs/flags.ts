/** The inode flags of chattr(1). */
import * as Effect from "effect/Effect";
import { FS_APPEND_FL, FS_IMMUTABLE_FL, FS_NOATIME_FL, FS_NODUMP_FL, O_APPEND } from "../../ffi/constants.ts";
import { EOPNOTSUPP, EPERM, type Errno } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import type { Inode } from "./inode.ts";

export const INHERITED_FLAGS: number = FS_NODUMP_FL | FS_NOATIME_FL;
export const SUPPORTED_FLAGS: number = FS_IMMUTABLE_FL | FS_APPEND_FL | INHERITED_FLAGS;

/** Replaces an inode's flags. The kernel has checked ownership and CAP_LINUX_IMMUTABLE already. */
export const setFlags = Effect.fnUntraced(function* (
  fs: Filesystem,
  inode: Inode,
  flags: number,
): Effect.fn.Return<void, Errno<"EOPNOTSUPP">> {
  if (flags & ~SUPPORTED_FLAGS) return yield* EOPNOTSUPP;
  fs.markChanged(inode);
  inode.flags = flags;
});

/** Fails if the inode is immutable, or if it is append-only and the open(2) flags lack O_APPEND. */
export const requireWritable = (inode: Inode, openFlags: number): Effect.Effect<void, Errno<"EPERM">> =>
  inode.isImmutable || (inode.isProtected && !(openFlags & O_APPEND)) ? EPERM : Effect.void;
