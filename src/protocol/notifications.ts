/** Messages that memfsd sends unasked. They look like replies, with their code in place of the error. */
import { notifyInvalEntryOut, notifyInvalInodeOut } from "./structs.ts";
import { Writer } from "./wire.ts";

const NOTIFY_INVAL_INODE = 2;
const NOTIFY_INVAL_ENTRY = 3;

/** Makes the kernel drop an inode's attributes, or its pages as well, after writing back the dirty ones. */
export const invalidateInode = (nodeid: number, what: "attributes" | "everything"): Uint8Array => {
  const writer = new Writer(64);
  writer.begin();
  writer.struct(notifyInvalInodeOut, { ino: nodeid, off: what === "attributes" ? -1n : 0n });
  return writer.buffer.subarray(0, writer.finish(0n, NOTIFY_INVAL_INODE));
};

/** Makes the kernel drop a name, or its knowledge that the name is missing. */
export const invalidateEntry = (parent: number, name: string): Uint8Array => {
  const writer = new Writer(64 + name.length);
  writer.begin();
  writer.struct(notifyInvalEntryOut, { parent, namelen: name.length });
  writer.text(name, name.length + 1);
  return writer.buffer.subarray(0, writer.finish(0n, NOTIFY_INVAL_ENTRY));
};
