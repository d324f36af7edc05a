/**
 * Adapts entries that name an unknown user or group: an id that this user namespace lacks, or a name in an ACL that has
 * no account. The kernel lets nobody change a file with such an owner, and cannot read an ACL that names one.
 */
import { S_IFDIR, S_IFMT, S_ISGID, S_ISUID } from "../../ffi/constants.ts";
import { aclWithout, isAclName, isValidAcl } from "../fs/acl.ts";
import type { Owner } from "../fs/caller.ts";
import { readIfPresent } from "../support/proc.ts";
import { quotedPath } from "../tar/archive-error.ts";
import type { Entry } from "../tar/entry.ts";

/** Only the first warning on each topic is shown, so that a large seed gives a few lines. */
export type Warn = (topic: "end" | "type" | "owner" | "acl", message: string) => void;

export type IdExists = (kind: "user" | "group", id: number) => boolean;

/** A kernel without user namespaces has no maps, and every id but -1. */
const rangesOf = (map: string): Array<Array<number>> =>
  (readIfPresent(`/proc/self/${map}`) ?? "0 0 4294967295")
    .split("\n")
    .map((line) => line.trim().split(/ +/, 3).map(Number));

export const idsOfThisNamespace = (): IdExists => {
  const ranges = { user: rangesOf("uid_map"), group: rangesOf("gid_map") };
  return (kind, id) => ranges[kind].some(([first = 0, , count = 0]) => id >= first && id < first + count);
};

export const warnOfAcl = (warn: Warn, unknown: string, path: string): void =>
  warn(
    "acl",
    `the ACL of ${quotedPath(path)} names ${unknown} that does not exist here. ` +
      "Every such ACL entry is left out, and the rest are narrowed so that nobody gains access",
  );

/** Gives `heir` what has an unknown owner. A set-id bit goes with its owner, or the program would run as `heir`. */
export const withoutUnknownOwner = (entry: Entry, exists: IdExists, heir: Owner, warn: Warn): Entry => {
  const hasUser = exists("user", entry.uid);
  const hasGroup = exists("group", entry.gid);
  if (hasUser && hasGroup) return entry;
  warn(
    "owner",
    `the owner ${entry.uid}:${entry.gid} of ${quotedPath(entry.path)} cannot exist in this user namespace. ` +
      `Every such user becomes ${heir.uid}, and every such group ${heir.gid}`,
  );
  const lost = (entry.mode & S_IFMT) === S_IFDIR ? 0 : (hasUser ? 0 : S_ISUID) | (hasGroup ? 0 : S_ISGID);
  const uid = hasUser ? entry.uid : heir.uid;
  const gid = hasGroup ? entry.gid : heir.gid;
  return { ...entry, uid, gid, mode: entry.mode & ~lost };
};

/** An ACL that is not valid is left as it is, to be refused when it is set. */
export const withoutUnknownAclEntries = (entry: Entry, exists: IdExists, warn: Warn): Entry => {
  if (entry.xattrs === undefined) return entry;
  const isUnknown: IdExists = (kind, id) => {
    if (exists(kind, id)) return false;
    warnOfAcl(warn, `a ${kind}`, entry.path);
    return true;
  };
  const xattrs = new Map(entry.xattrs);
  for (const [name, value] of xattrs) {
    if (isAclName(name) && isValidAcl(value)) xattrs.set(name, aclWithout(value, isUnknown));
  }
  return { ...entry, xattrs };
};
