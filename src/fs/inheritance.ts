/** The owner, group, mode and ACLs that a new inode gets from its creator and its parent directory. */
import { ACCESS_ACL, DEFAULT_ACL, S_IFDIR, S_IFLNK, S_IFMT, S_ISGID, S_ISUID, S_IXGRP } from "../../ffi/constants.ts";
import { aclWithMode, isExtendedAcl, permissionsOfAcl } from "./acl.ts";
import type { Caller, Owner } from "./caller.ts";
import type { Directory } from "./inode.ts";
import type { FilesystemOptions } from "./options.ts";

export interface Inheritance extends Owner {
  readonly mode: number;
  readonly xattrs: Map<string, string> | undefined;
}

const inheritedAcls = (defaultAcl: string, mode: number): Map<string, string> | undefined => {
  const acls = new Map<string, string>();
  if (isExtendedAcl(defaultAcl)) acls.set(ACCESS_ACL, aclWithMode(defaultAcl, mode));
  if ((mode & S_IFMT) === S_IFDIR) acls.set(DEFAULT_ACL, defaultAcl);
  return acls.size > 0 ? acls : undefined;
};

/** The kernel checks only a group that comes from a set-group-ID directory: it does not know of `grpid`. */
const mayCreateSetGroupId = (parent: Directory, gid: number, caller: Caller): boolean =>
  (caller.isNewModeChecked && (parent.mode & S_ISGID) !== 0) ||
  caller.isInGroup(gid) ||
  caller.isCapable("FSETID", parent);

export const inherit = (
  options: FilesystemOptions,
  parent: Directory,
  requestedMode: number,
  umask: number,
  caller: Caller,
): Inheritance => {
  const isDirectory = (requestedMode & S_IFMT) === S_IFDIR;
  const isSymlink = (requestedMode & S_IFMT) === S_IFLNK;
  let mode = requestedMode;

  const parentIsSetGroupId = (parent.mode & S_ISGID) !== 0;
  const gid = parentIsSetGroupId || options.inheritGroup ? parent.gid : caller.gid;
  if (isDirectory && parentIsSetGroupId) mode |= S_ISGID;
  // Otherwise anyone could make a program that runs as the directory's group.
  if (!isDirectory && mode & S_ISGID && mode & S_IXGRP && !mayCreateSetGroupId(parent, gid, caller)) mode &= ~S_ISGID;

  const inheritsOwner = options.inheritOwner && parent.mode & S_ISUID && parent.uid !== 0 && parent.uid !== caller.uid;
  if (inheritsOwner && isDirectory) mode |= S_ISUID;
  else if (inheritsOwner && !isSymlink) mode &= ~(S_ISUID | S_ISGID | 0o111);

  // A default ACL takes the place of the umask.
  const defaultAcl = isSymlink ? undefined : parent.xattrs?.get(DEFAULT_ACL);
  mode &= ~(0o777 & (defaultAcl === undefined ? umask : ~permissionsOfAcl(defaultAcl)));

  const xattrs = defaultAcl === undefined ? undefined : inheritedAcls(defaultAcl, mode);
  return { uid: inheritsOwner ? parent.uid : caller.uid, gid, mode, xattrs };
};
