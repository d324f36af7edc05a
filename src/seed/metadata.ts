/** Replaces an inode's metadata, including any that it inherited, with what its seed entry records. */

import * as Effect from "effect/Effect";
import { ACCESS_ACL, DEFAULT_ACL } from "../../ffi/constants.ts";
import { entryCountOf, isAclName } from "../fs/acl.ts";
import { setAttributes } from "../fs/attributes.ts";
import type { Caller, Owner } from "../fs/caller.ts";
import type { Errno } from "../fs/errno.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { Inode } from "../fs/inode.ts";
import { listXattrs, setAcl, setXattr, storeXattr } from "../fs/xattrs.ts";
import { ArchiveError, corrupt, quoted } from "../tar/archive-error.ts";
import type { Entry } from "../tar/entry.ts";
import { oversizedAcl } from "../tar/limits.ts";

const XATTR_NAME_MAX = 255;
const XATTR_SIZE_MAX = 65536;

/**
 * A caller with this owner and every capability. Seeded files count towards quotas, but may exceed them, as root's do.
 */
export const privileged = ({ uid, gid }: Owner): Caller => ({ uid, gid, isCapable: () => true, isInGroup: () => true });

/** Copies a string that will be stored. A substring would keep the whole header that it came from in memory. */
export const ownCopy = (text: string): string => Buffer.from(text, "latin1").toString("latin1");

/**
 * Whether Linux allows this attribute on this type of inode. For requests the kernel checks that, so `fs/` does not. A
 * seed bypasses the kernel.
 */
const isAllowedOn = ({ kind }: Inode, name: string): boolean => {
  if (name === DEFAULT_ACL) return kind === "directory";
  if (name === ACCESS_ACL) return kind !== "symlink";
  return !name.startsWith("user.") || kind === "file" || kind === "directory";
};

const addXattr = (
  fs: Filesystem,
  inode: Inode,
  name: string,
  value: string,
): Effect.Effect<void, ArchiveError | Errno> => {
  if (name.length > XATTR_NAME_MAX || value.length > XATTR_SIZE_MAX) {
    const limit = name.length > XATTR_NAME_MAX ? `${XATTR_NAME_MAX} bytes for a name` : "64 KiB for a value";
    return Effect.fail(new ArchiveError(`the attribute ${quoted(name)} passes the limit of ${limit}`));
  }
  if (name.includes("\0")) return Effect.fail(corrupt("an attribute's name has a NUL in it"));
  if (isAclName(name)) {
    const oversized = oversizedAcl(entryCountOf(value));
    if (oversized !== undefined) return Effect.fail(oversized);
    const invalid = (): Effect.Effect<never, ArchiveError> => Effect.fail(corrupt("an ACL is not valid"));
    return setAcl(fs, inode, name, value, () => true).pipe(Effect.catchTag("EINVAL", invalid));
  }
  // Skip attributes in namespaces that Linux lacks, such as com.apple, as tar does.
  return setXattr(fs, inode, name, value, 0).pipe(Effect.catchTag(["EINVAL", "EOPNOTSUPP"], () => Effect.void));
};

/**
 * Sets all metadata except the chattr(1) flags. ACLs are set after the mode, so that an access ACL overrides it: the
 * mode that bsdtar records does not reflect the ACL's mask.
 */
export const setMetadata = Effect.fnUntraced(function* (
  fs: Filesystem,
  inode: Inode,
  entry: Entry,
  caller: Caller,
): Effect.fn.Return<void, ArchiveError | Errno> {
  for (const name of listXattrs(inode, () => true)) storeXattr(fs, inode, name, undefined);
  const { modifyTime, accessTime } = entry;
  const permissions = inode.kind === "symlink" ? 0o777 : entry.mode;
  yield* setAttributes(fs, inode, { permissions, uid: caller.uid, gid: caller.gid, modifyTime, accessTime }, caller);
  for (const [name, value] of entry.xattrs ?? []) {
    if (isAllowedOn(inode, name)) yield* addXattr(fs, inode, ownCopy(name), ownCopy(value));
  }
});
