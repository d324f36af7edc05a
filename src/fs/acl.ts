/** POSIX ACLs, as encoded in extended attributes, and how they relate to the mode. The kernel enforces them. */

import { ACCESS_ACL, ACL_ENTRY_SIZE, ACL_HEADER_SIZE, ACL_VERSION, DEFAULT_ACL } from "../../ffi/constants.ts";

export const isAclName = (name: string): boolean => name === ACCESS_ACL || name === DEFAULT_ACL;

const OWNER = 0x01;
const NAMED_USER = 0x02;
const GROUP = 0x04;
const NAMED_GROUP = 0x08;
const MASK = 0x10;
const OTHER = 0x20;

/** A letter for each tag, so that a regular expression can check the order of the entries. */
const LETTERS: Readonly<Record<number, string>> = {
  [OWNER]: "U",
  [NAMED_USER]: "u",
  [GROUP]: "G",
  [NAMED_GROUP]: "g",
  [MASK]: "M",
  [OTHER]: "O",
};
/** The valid sequences of entries. As acl(5) says, an ACL with a named user or group must have a mask. */
const VALID_ORDER = /^(UGO|Uu*Gg*MO)$/;

interface AclEntry {
  readonly tag: number;
  readonly permissions: number;
  readonly offset: number;
}

const entriesOf = (acl: Buffer): Array<AclEntry> =>
  Array.from({ length: (acl.length - ACL_HEADER_SIZE) / ACL_ENTRY_SIZE }, (_, index) => {
    const offset = ACL_HEADER_SIZE + index * ACL_ENTRY_SIZE;
    return { tag: acl.readUInt16LE(offset), permissions: acl.readUInt16LE(offset + 2), offset };
  });

/**
 * The three entries that correspond to the mode's owner, group and other bits, each with the shift of its bits. If
 * there is a mask entry, the group bits correspond to it and not to the group entry.
 */
const modeEntries = (acl: Buffer): Array<AclEntry & { readonly shift: number }> => {
  const entries = entriesOf(acl);
  const groupClass = entries.some(({ tag }) => tag === MASK) ? MASK : GROUP;
  const shifts: Readonly<Record<number, number>> = { [OWNER]: 6, [groupClass]: 3, [OTHER]: 0 };
  return entries.flatMap((entry) => {
    const shift = shifts[entry.tag];
    return shift === undefined ? [] : [{ ...entry, shift }];
  });
};

export const isValidAcl = (value: string): boolean => {
  const acl = Buffer.from(value, "latin1");
  if (acl.length % ACL_ENTRY_SIZE !== ACL_HEADER_SIZE || acl.readUInt32LE(0) !== ACL_VERSION) return false;
  const entries = entriesOf(acl);
  const order = entries.map(({ tag }) => LETTERS[tag] ?? "?").join("");
  return VALID_ORDER.test(order) && entries.every(({ permissions }) => permissions <= 0o7);
};

export const entryCountOf = (value: string): number => (value.length - ACL_HEADER_SIZE) / ACL_ENTRY_SIZE;

/** Whether a valid ACL has entries beyond the three that a mode can express. */
export const isExtendedAcl = (value: string): boolean => entryCountOf(value) > 3;

/** The nine permission bits that a valid ACL stands for. */
export const permissionsOfAcl = (value: string): number =>
  modeEntries(Buffer.from(value, "latin1")).reduce((bits, { permissions, shift }) => bits | (permissions << shift), 0);

/** A valid ACL with its owner, group (or mask) and other entries set from `mode`, as chmod(2) does. */
export const aclWithMode = (value: string, mode: number): string => {
  const acl = Buffer.from(value, "latin1");
  for (const { offset, shift } of modeEntries(acl)) acl.writeUInt16LE((mode >> shift) & 0o7, offset + 2);
  return acl.toString("latin1");
};

/**
 * A valid ACL without some named users and groups. An entry can deny as well as grant, so whatever they would fall
 * through to is narrowed to what they had: for a user every group entry and `other`, and for a group `other`.
 */
export const aclWithout = (value: string, isDropped: (kind: "user" | "group", id: number) => boolean): string => {
  const acl = Buffer.from(value, "latin1");
  const entries = entriesOf(acl);
  const mask = entries.find(({ tag }) => tag === MASK)?.permissions ?? 0o7;
  const kept = [acl.subarray(0, ACL_HEADER_SIZE)];
  let groupsMax = 0o7;
  let otherMax = 0o7;
  // Users come before groups, and groups before `other`, so each limit is complete before it is used.
  for (const { tag, permissions, offset } of entries) {
    const kind = tag === NAMED_USER ? "user" : tag === NAMED_GROUP ? "group" : undefined;
    if (kind !== undefined && isDropped(kind, acl.readUInt32LE(offset + 4))) {
      if (kind === "user") groupsMax &= permissions;
      otherMax &= permissions & mask;
      continue;
    }
    if (tag === GROUP || tag === NAMED_GROUP) acl.writeUInt16LE(permissions & groupsMax, offset + 2);
    if (tag === OTHER) acl.writeUInt16LE(permissions & otherMax, offset + 2);
    kept.push(acl.subarray(offset, offset + ACL_ENTRY_SIZE));
  }
  return Buffer.concat(kept).toString("latin1");
};
