import { isAclName } from "./acl.ts";

/** The bytes that tmpfs charges for each extended attribute in addition to its name and value. */
const XATTR_OVERHEAD = 40;

/**
 * tmpfs does not charge for ACLs. memfsd charges only for the bytes beyond this size (31 entries): the inode's own
 * charge covers a smaller ACL.
 */
const FREE_ACL_SIZE = 256;

/** The inode space that one attribute takes. */
export const xattrSpace = (name: string, value: string | undefined): number => {
  if (value === undefined) return 0;
  return isAclName(name) ? Math.max(0, value.length - FREE_ACL_SIZE) : XATTR_OVERHEAD + name.length + value.length;
};

export const totalXattrSpace = (xattrs: ReadonlyMap<string, string> | undefined): number =>
  xattrs === undefined ? 0 : xattrs.entries().reduce((sum, [name, value]) => sum + xattrSpace(name, value), 0);
