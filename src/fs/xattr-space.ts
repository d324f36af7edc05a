import { isAclName } from "./acl.ts";

/** What tmpfs adds to the name and the value of each attribute. */
const XATTR_OVERHEAD = 40;

/** tmpfs never charges for an ACL. That is left so up to this size, 31 entries, which the inode's own charge covers. */
const FREE_ACL_SIZE = 256;

/** The inode space that one attribute takes. */
export const xattrSpace = (name: string, value: string | undefined): number => {
  if (value === undefined) return 0;
  return isAclName(name) ? Math.max(0, value.length - FREE_ACL_SIZE) : XATTR_OVERHEAD + name.length + value.length;
};

export const totalXattrSpace = (xattrs: ReadonlyMap<string, string> | undefined): number =>
  xattrs === undefined ? 0 : xattrs.entries().reduce((sum, [name, value]) => sum + xattrSpace(name, value), 0);
