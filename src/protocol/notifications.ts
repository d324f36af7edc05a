/**
 * Notifications: messages that memfsd sends to the kernel without a request. They have the header of a reply, with
 * `unique` set to zero and the notification's code in the error field.
 */
import { notifyDeleteOut, notifyInvalEntryOut, notifyInvalInodeOut } from "./structs.ts";
import { Writer } from "./wire.ts";

const NOTIFY_INVAL_INODE = 2;
const NOTIFY_INVAL_ENTRY = 3;
const NOTIFY_DELETE = 6;

const EXPIRE_ONLY = 1;

/** What to drop of an inode. A range of bytes must not be empty, and stands for the pages that it touches. */
export type Cached = "attributes" | "everything" | { readonly start: bigint; readonly end: bigint };

/**
 * Makes the kernel drop an inode's cached attributes. With "everything" or a range it also drops cached pages, after
 * writing back the dirty ones.
 */
export const invalidateInode = (nodeid: number, what: Cached): Uint8Array => {
  const writer = new Writer(64);
  writer.begin();
  const range =
    typeof what === "string"
      ? { off: what === "attributes" ? -1n : 0n, len: 0n }
      : { off: what.start, len: what.end - what.start };
  writer.struct(notifyInvalInodeOut, { ino: nodeid, ...range });
  return writer.buffer.subarray(0, writer.finish(0n, NOTIFY_INVAL_INODE));
};

/**
 * Makes the kernel drop its cached lookup of a name (the dentry), even one which says that the name is missing. With
 * "expire" it only looks the name up again at its next use, so whatever is mounted on it stays.
 */
export const invalidateEntry = (parent: number, name: string, how: "drop" | "expire" = "drop"): Uint8Array => {
  const writer = new Writer(64 + name.length);
  writer.begin();
  writer.struct(notifyInvalEntryOut, { parent, namelen: name.length, flags: how === "expire" ? EXPIRE_ONLY : 0 });
  writer.text(name, name.length + 1);
  return writer.buffer.subarray(0, writer.finish(0n, NOTIFY_INVAL_ENTRY));
};

/**
 * Like `invalidateEntry`. If the cached name refers to `child`, the kernel also marks that inode as deleted, so its
 * inotify watchers get IN_DELETE_SELF once it is closed. The watchers of `parent` get nothing.
 */
export const deleteEntry = (parent: number, name: string, child: number): Uint8Array => {
  const writer = new Writer(64 + name.length);
  writer.begin();
  writer.struct(notifyDeleteOut, { parent, child, namelen: name.length });
  writer.text(name, name.length + 1);
  return writer.buffer.subarray(0, writer.finish(0n, NOTIFY_DELETE));
};
