/** Extended attributes, ACLs and chattr flags as pax records, under the keywords of star and libarchive. */
import {
  ACCESS_ACL,
  DEFAULT_ACL,
  FS_APPEND_FL,
  FS_IMMUTABLE_FL,
  FS_NOATIME_FL,
  FS_NODUMP_FL,
} from "../../ffi/constants.ts";
import { type Accounts, aclFromText, aclToText } from "./acl-text.ts";
import type { Entry } from "./entry.ts";
import type { PaxRecord } from "./pax.ts";

export type Attributes = Pick<Entry, "xattrs" | "flags">;

const RAW_XATTR = "SCHILY.xattr.";
const BASE64_XATTR = "LIBARCHIVE.xattr.";
const FLAGS = "SCHILY.fflags";

const ACL_KEYS: ReadonlyMap<string, string> = new Map([
  [ACCESS_ACL, "SCHILY.acl.access"],
  [DEFAULT_ACL, "SCHILY.acl.default"],
]);

const FLAG_NAMES = [
  [FS_APPEND_FL, "sappnd"],
  [FS_IMMUTABLE_FL, "schg"],
  [FS_NODUMP_FL, "nodump"],
  [FS_NOATIME_FL, "noatime"],
] as const;

export const encodeAttributes = ({ xattrs, flags = 0 }: Attributes): Array<PaxRecord> => {
  const records: Array<PaxRecord> = [];
  for (const [name, value] of xattrs ?? []) {
    const aclKey = ACL_KEYS.get(name);
    if (aclKey !== undefined) records.push([aclKey, aclToText(value)]);
    else records.push([RAW_XATTR + name.replace(/[%=]/g, encodeURIComponent), value]);
  }
  const names = FLAG_NAMES.flatMap(([flag, name]) => (flags & flag ? [name] : []));
  if (names.length > 0) records.push([FLAGS, names.join(",")]);
  return records;
};

/** In attribute names, GNU tar percent-encodes only "%" and "=". libarchive also encodes all but printable ASCII. */
const GNU_ESCAPE = /%(25|3D)/g;
const LIBARCHIVE_ESCAPE = /%([0-9A-Fa-f]{2})/g;

const unescaped = (name: string, escapes: RegExp): string =>
  name.replace(escapes, (_, code) => String.fromCharCode(Number.parseInt(code, 16)));

/** Flags that memfsd does not support are ignored. */
export const decodeAttributes = (records: ReadonlyMap<string, string>, accounts: Accounts): Attributes => {
  const xattrs = new Map<string, string>();
  for (const [key, value] of records) {
    if (key.startsWith(BASE64_XATTR)) {
      const name = unescaped(key.slice(BASE64_XATTR.length), LIBARCHIVE_ESCAPE);
      xattrs.set(name, Buffer.from(value, "base64").toString("latin1"));
    } else if (key.startsWith(RAW_XATTR)) {
      const name = key.slice(RAW_XATTR.length);
      // libarchive writes each attribute under both prefixes, with its own escaping in both, so use only its base64
      // copy.
      if (!records.has(BASE64_XATTR + name)) xattrs.set(unescaped(name, GNU_ESCAPE), value);
    }
  }
  for (const [name, key] of ACL_KEYS) {
    const text = records.get(key);
    // Prefer the binary form if the archive has both: it holds numeric ids, so no names need to exist on this machine.
    if (text && !xattrs.has(name)) xattrs.set(name, aclFromText(text, accounts));
  }
  const names = records.get(FLAGS)?.split(",", 64) ?? [];
  const flags = FLAG_NAMES.reduce((all, [flag, name]) => (names.includes(name) ? all | flag : all), 0);
  return { xattrs: xattrs.size > 0 ? xattrs : undefined, flags: flags || undefined };
};
