/** Converts ACLs between the text form of acl(5), used in archives, and the binary form used in extended attributes. */

import { ACL_ENTRY_SIZE, ACL_HEADER_SIZE, ACL_VERSION } from "../../ffi/constants.ts";
import { corrupt, quoted } from "./archive-error.ts";
import { ACL_ENTRIES_MAX, oversizedAcl } from "./limits.ts";

const NO_ID = 0xffffffff;

/** The kinds of ACL entry, in the order that the kernel requires. The binary tag of each is `1 << index`. */
const KINDS = ["user", "named user", "group", "named group", "mask", "other"] as const;

/** Users and groups are written as numeric ids, so that the text means the same on every machine. */
export const aclToText = (value: string): string => {
  const acl = Buffer.from(value, "latin1");
  const entries: Array<string> = [];
  for (let at = ACL_HEADER_SIZE; at + ACL_ENTRY_SIZE <= acl.length; at += ACL_ENTRY_SIZE) {
    const kind = KINDS[Math.log2(acl.readUInt16LE(at))] ?? "";
    const who = kind.startsWith("named ") ? `${kind.replace("named ", "")}:${acl.readUInt32LE(at + 4)}` : `${kind}:`;
    const bits = acl.readUInt16LE(at + 2);
    entries.push(`${who}:${bits & 4 ? "r" : "-"}${bits & 2 ? "w" : "-"}${bits & 1 ? "x" : "-"}`);
  }
  return entries.join(",");
};

/**
 * One entry in text form. bsdtar appends the numeric id as a fourth field. GNU tar writes only the name, if the id has
 * one.
 */
const ENTRY = /^(?:default:)?(user|group|mask|other):(?:([^:]*):)?([rwx-]{1,3})(?::(\d+))?$/;

/** Finds the id of a user or group by its name. An unknown one gets the id -1, as the kernel shows an unmapped id. */
export type Accounts = (kind: string, name: string) => number | undefined;

const idOf = (kind: string, qualifier: string, accounts: Accounts): number => {
  // libacl writes spaces and other special characters as octal escapes.
  const name = qualifier.replace(/\\([0-3][0-7]{2})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 8)));
  const id = /^\d+$/.test(name) ? Number(name) : accounts(kind, name);
  if (id === undefined) return NO_ID;
  if (id >= NO_ID) throw corrupt("an id in an ACL is out of range");
  return id;
};

const encodeEntry = (text: string, accounts: Accounts): Buffer => {
  const [, kind = "", qualifier = "", letters = "", id] = ENTRY.exec(text) ?? [];
  const index = (KINDS as ReadonlyArray<string>).indexOf(qualifier === "" ? kind : `named ${kind}`);
  if (index < 0) throw corrupt(`${quoted(text)} is not an ACL entry`);
  const entry = Buffer.alloc(ACL_ENTRY_SIZE);
  entry.writeUInt16LE(1 << index);
  entry.writeUInt16LE(
    (letters.includes("r") ? 4 : 0) | (letters.includes("w") ? 2 : 0) | (letters.includes("x") ? 1 : 0),
    2,
  );
  entry.writeUInt32LE(qualifier === "" ? NO_ID : idOf(kind, id ?? qualifier, accounts), 4);
  return entry;
};

/** Checks each entry's syntax only. The filesystem checks that the entries together form a valid ACL. */
export const aclFromText = (text: string, accounts: Accounts): string => {
  const lines = text.replace(/#[^\n]*/g, "").split(/[,\n]/, ACL_ENTRIES_MAX + 2);
  // A trailing separator leaves an empty last line, which must not count as an entry.
  const oversized = oversizedAcl(lines.length - 1);
  if (oversized !== undefined) throw oversized;
  const entries = lines.flatMap((line) => (line.trim() === "" ? [] : [encodeEntry(line.trim(), accounts)]));
  entries.sort((first, second) => first.readUInt16LE() - second.readUInt16LE());
  return Buffer.concat([Uint8Array.of(ACL_VERSION, 0, 0, 0), ...entries]).toString("latin1");
};
