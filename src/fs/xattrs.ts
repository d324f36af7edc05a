/** Extended attributes. The kernel has checked who may read and write each namespace. */
import * as Effect from "effect/Effect";
import { ACCESS_ACL, DEFAULT_ACL, S_ISGID, XATTR_CREATE, XATTR_REPLACE } from "../../ffi/constants.ts";
import { isAclName, isExtendedAcl, isValidAcl, permissionsOfAcl } from "./acl.ts";
import { EEXIST, EINVAL, ENODATA, EOPNOTSUPP, EPERM, type Errno } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import type { Inode } from "./inode.ts";
import { xattrSpace } from "./xattr-space.ts";

export const FILE_CAPABILITIES = "security.capability";

const NAMESPACES = ["security.", "user.", "trusted."] as const;

type BadName = Errno<"EINVAL" | "EOPNOTSUPP">;

const requireKnownName = (name: string): Effect.Effect<void, BadName> => {
  const namespace = NAMESPACES.find((prefix) => name.startsWith(prefix));
  if (namespace === undefined) return isAclName(name) ? Effect.void : EOPNOTSUPP;
  return name === namespace ? EINVAL : Effect.void;
};

/** Sets an attribute, or removes it if `value` is undefined. Updates ctime and inode space, and checks nothing. */
export const storeXattr = (fs: Filesystem, inode: Inode, name: string, value: string | undefined): void => {
  fs.markChanged(inode);
  const xattrs = inode.xattrs ?? new Map<string, string>();
  fs.space.chargeInodeSpace(xattrSpace(name, value) - xattrSpace(name, xattrs.get(name)));
  if (value === undefined) xattrs.delete(name);
  else xattrs.set(name, value);
  inode.xattrs = xattrs.size > 0 ? xattrs : undefined;
};

/** getxattr(2). */
export const getXattr = (inode: Inode, name: string): Effect.Effect<string, BadName | Errno<"ENODATA">> => {
  const value = inode.xattrs?.get(name);
  return value === undefined ? Effect.flatMapEager(requireKnownName(name), () => ENODATA) : Effect.succeed(value);
};

/** listxattr(2), in tmpfs's order. `trusted.*` shows only if `seesTrusted`, which takes CAP_SYS_ADMIN. */
export const listXattrs = (inode: Inode, seesTrusted: () => boolean): ReadonlyArray<string> => {
  const { xattrs } = inode;
  if (xattrs === undefined) return [];
  const isVisible = (name: string): boolean => !name.startsWith("trusted.") || seesTrusted();
  const others = [...xattrs.keys()].filter((name) => !isAclName(name) && isVisible(name));
  return [...[ACCESS_ACL, DEFAULT_ACL].filter((name) => xattrs.has(name)), ...others.sort().reverse()];
};

export type CannotSetXattr = BadName | Errno<"EEXIST" | "ENODATA" | "ENOSPC" | "EPERM">;

/** setxattr(2), except for ACLs. As on tmpfs, the new value must fit while the old one is still charged. */
export const setXattr = Effect.fnUntraced(function* (
  fs: Filesystem,
  inode: Inode,
  name: string,
  value: string,
  flags: number,
): Effect.fn.Return<void, CannotSetXattr> {
  if (inode.isProtected) return yield* EPERM;
  yield* requireKnownName(name);
  yield* fs.space.requireInodeSpace(xattrSpace(name, value));
  const exists = inode.xattrs?.has(name) ?? false;
  if (exists && flags & XATTR_CREATE) return yield* EEXIST;
  if (!exists && flags & XATTR_REPLACE) return yield* ENODATA;
  storeXattr(fs, inode, name, value);
});

/**
 * Sets an ACL, or removes it if `acl` is undefined. An access ACL also sets the mode's permission bits, and is not
 * stored if those bits express all of it.
 */
export const setAcl = Effect.fnUntraced(function* (
  fs: Filesystem,
  inode: Inode,
  name: string,
  acl: string | undefined,
  keepsSetGroupId: () => boolean,
): Effect.fn.Return<void, Errno<"EINVAL" | "ENOSPC" | "EPERM">> {
  if (inode.isProtected) return yield* EPERM;
  if (acl !== undefined && !isValidAcl(acl)) return yield* EINVAL;
  yield* fs.space.requireInodeSpace(xattrSpace(name, acl));
  storeXattr(fs, inode, name, name === DEFAULT_ACL || isExtendedAcl(acl ?? "") ? acl : undefined);
  if (name === DEFAULT_ACL) return;
  if (acl !== undefined) inode.mode = (inode.mode & ~0o777) | permissionsOfAcl(acl);
  if (inode.mode & S_ISGID && !keepsSetGroupId()) inode.mode &= ~S_ISGID;
});

/** removexattr(2), except for ACLs. */
export const removeXattr = Effect.fnUntraced(function* (
  fs: Filesystem,
  inode: Inode,
  name: string,
): Effect.fn.Return<void, BadName | Errno<"ENODATA" | "EPERM">> {
  // The kernel removes file capabilities with this call before a write, so it must work on an append-only file.
  const mayBeStripping = name === FILE_CAPABILITIES && inode.kind === "file";
  if (mayBeStripping ? inode.isImmutable : inode.isProtected) return yield* EPERM;
  yield* getXattr(inode, name);
  storeXattr(fs, inode, name, undefined);
});
