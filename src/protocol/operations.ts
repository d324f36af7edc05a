/** Every opcode that memfsd knows, with a decoder for its request and an encoder for its reply. */
import { type Feature, MAJOR, MINOR } from "./negotiation.ts";
import type { Struct } from "./struct.ts";
import * as abi from "./structs.ts";
import { type FileSpan, MAX_TRANSFER, MalformedMessage, type Reader, type Writer } from "./wire.ts";

type Decode<Request> = (reader: Reader, features: ReadonlySet<Feature>) => Request;
type Encode<Reply> = (writer: Writer, reply: Reply) => void;

export interface Operation<Request, Reply> {
  readonly opcode: number;
  readonly decode: Decode<Request>;
  /** Absent where the kernel expects no reply at all, not even an error. */
  readonly encode: Encode<Reply> | undefined;
}

const operation = <Request, Reply = void>(
  opcode: number,
  decode: Decode<Request>,
  encode: Encode<Reply> | undefined,
): Operation<Request, Reply> => ({ opcode, decode, encode });

const ignored: Decode<void> = () => {};
const name: Decode<string> = (reader) => reader.name();
const structIn =
  <Value>(struct: Struct<Value>): Decode<Value> =>
  (reader) =>
    reader.struct(struct);
const withName =
  <Value>(struct: Struct<Value>): Decode<readonly [Value, string]> =>
  (reader) => [reader.struct(struct), reader.name()];

const noReply = undefined;
const empty: Encode<void> = () => {};
const text: Encode<string> = (writer, bytes) => writer.text(bytes);
const structOut =
  <Value>(struct: Struct<Value>): Encode<Value> =>
  (writer, value) =>
    writer.struct(struct, value);

/** INIT's layout depends on the version that it starts with. With another major version, only that is read. */
const init: Decode<abi.InitIn> = (reader) => {
  const { major, minor } = reader.peek(abi.version);
  return reader.struct(abi.initIn, major === MAJOR ? Math.min(minor, MINOR) : 0);
};

/** If the reply is a number, only a version is sent, which asks the kernel to retry INIT with that major version. */
const initReply: Encode<abi.InitOut | number> = (writer, reply) => {
  if (typeof reply === "number") writer.struct(abi.version, { major: reply, minor: MINOR });
  else writer.struct(abi.initOut, reply, reply.minor);
};

const batchForget: Decode<ReadonlyArray<{ readonly nodeid: number; readonly nlookup: number }>> = (reader) => {
  const forgets = [];
  for (let left = reader.struct(abi.batchForgetIn).count; left > 0; left--) forgets.push(reader.struct(abi.forgetOne));
  return forgets;
};

export interface RenameRequest {
  readonly newdir: number;
  readonly flags: number;
  readonly oldname: string;
  readonly newname: string;
}

const rename =
  (struct: Struct<{ readonly newdir: number }>): Decode<RenameRequest> =>
  (reader) => ({ flags: 0, ...reader.struct(struct), oldname: reader.name(), newname: reader.name() });

const read: Decode<abi.ReadIn> = (reader) => {
  const request = reader.struct(abi.readIn);
  if (request.size > MAX_TRANSFER) throw new MalformedMessage("it asks for more than was agreed");
  return request;
};

/** The data of a READ reply: either a function that copies it into the reply, or where the sender can find it. */
export type Data = { readonly length: number; fill(into: Uint8Array): void } | FileSpan;

const data: Encode<Data> = (writer, reply) => {
  if ("fill" in reply) reply.fill(writer.reserve(reply.length));
  else writer.trailer = reply;
};

const write = (reader: Reader) => {
  const request = reader.struct(abi.writeIn);
  return [request, reader.borrow(request.size)] as const;
};

export interface Opened {
  readonly entry: abi.EntryOut;
  readonly open: abi.OpenOut;
}

const opened: Encode<Opened> = (writer, { entry, open }) => {
  writer.struct(abi.entryOut, entry);
  writer.struct(abi.openOut, open);
};

/**
 * Produces a directory listing by calling `add` for each entry. `off` is the offset at which the listing resumes after
 * that entry. `entry` is given for READDIRPLUS only.
 */
export type Listing = (
  add: (name: string, ino: number, off: number, type: number, entry?: abi.EntryOut) => void,
) => void;

const paddedLength = (text: string): number => (text.length + 7) & ~7;

/** The bytes that one entry takes in a listing. */
export const listedSize = (name: string, isPlus: boolean): number =>
  (isPlus ? abi.entryOut.size : 0) + abi.dirent.size + paddedLength(name);

const listing: Encode<Listing> = (writer, list) => {
  // One object is reused for every entry, or garbage collection would be most of the cost of a long listing.
  const dirent = { ino: 0, off: 0, namelen: 0, type: 0 };
  list((name, ino, off, type, entry) => {
    if (entry !== undefined) writer.struct(abi.entryOut, entry);
    dirent.ino = ino;
    dirent.off = off;
    dirent.namelen = name.length;
    dirent.type = type;
    writer.struct(abi.dirent, dirent);
    writer.text(name, paddedLength(name));
  });
};

export interface SetxattrRequest {
  readonly name: string;
  readonly value: string;
  readonly flags: number;
  /** Whether setting an ACL must clear set-group-ID. Undefined unless SETXATTR_EXT was negotiated. */
  readonly killSgid: boolean | undefined;
}

const setxattr: Decode<SetxattrRequest> = (reader, features) => {
  const { size, flags } = reader.struct(abi.setxattrIn);
  const extension = features.has("SETXATTR_EXT") ? reader.struct(abi.setxattrInExtension) : undefined;
  return { name: reader.name(), value: reader.text(size), flags, killSgid: extension?.setxattr_flags.acl_kill_sgid };
};

/** The value or the list of names, or only its length if the caller passed a size of zero to ask for that. */
const textOrSize: Encode<string | number> = (writer, reply) => {
  if (typeof reply === "number") writer.struct(abi.xattrSize, { size: reply });
  else writer.text(reply);
};

const ioctl = (reader: Reader) => {
  const request = reader.struct(abi.ioctlIn);
  return [request, reader.borrow(request.in_size)] as const;
};

const ioctlReply: Encode<Uint8Array> = (writer, output) => {
  writer.struct(abi.ioctlOut, {});
  writer.reserve(output.length).set(output);
};

export const operations = {
  LOOKUP: operation(1, name, structOut(abi.entryOut)),
  FORGET: operation(2, structIn(abi.forgetIn), noReply),
  GETATTR: operation(3, ignored, structOut(abi.attrOut)),
  SETATTR: operation(4, structIn(abi.setattrIn), structOut(abi.attrOut)),
  READLINK: operation(5, ignored, text),
  SYMLINK: operation(6, (reader) => ({ name: reader.name(), target: reader.name() }), structOut(abi.entryOut)),
  MKNOD: operation(8, withName(abi.mknodIn), structOut(abi.entryOut)),
  MKDIR: operation(9, withName(abi.mkdirIn), structOut(abi.entryOut)),
  UNLINK: operation(10, name, empty),
  RMDIR: operation(11, name, empty),
  RENAME: operation(12, rename(abi.renameIn), empty),
  LINK: operation(13, withName(abi.linkIn), structOut(abi.entryOut)),
  OPEN: operation(14, structIn(abi.openIn), structOut(abi.openOut)),
  READ: operation(15, read, data),
  WRITE: operation(16, write, structOut(abi.writeOut)),
  STATFS: operation(17, ignored, structOut(abi.statfsOut)),
  RELEASE: operation(18, ignored, empty),
  FSYNC: operation(20, structIn(abi.fsyncIn), empty),
  SETXATTR: operation(21, setxattr, empty),
  GETXATTR: operation(22, withName(abi.xattrSize), textOrSize),
  LISTXATTR: operation(23, structIn(abi.xattrSize), textOrSize),
  REMOVEXATTR: operation(24, name, empty),
  FLUSH: operation(25, ignored, empty),
  INIT: operation(26, init, initReply),
  OPENDIR: operation(27, ignored, structOut(abi.openOut)),
  READDIR: operation(28, read, listing),
  RELEASEDIR: operation(29, ignored, empty),
  FSYNCDIR: operation(30, structIn(abi.fsyncIn), empty),
  GETLK: operation(31, ignored, empty),
  SETLK: operation(32, ignored, empty),
  SETLKW: operation(33, ignored, empty),
  ACCESS: operation(34, ignored, empty),
  CREATE: operation(35, withName(abi.createIn), opened),
  INTERRUPT: operation(36, structIn(abi.interruptIn), noReply),
  BMAP: operation(37, ignored, empty),
  DESTROY: operation(38, ignored, empty),
  IOCTL: operation(39, ioctl, ioctlReply),
  POLL: operation(40, ignored, empty),
  NOTIFY_REPLY: operation(41, ignored, noReply),
  BATCH_FORGET: operation(42, batchForget, noReply),
  FALLOCATE: operation(43, structIn(abi.fallocateIn), empty),
  READDIRPLUS: operation(44, read, listing),
  RENAME2: operation(45, rename(abi.rename2In), empty),
  LSEEK: operation(46, structIn(abi.lseekIn), structOut(abi.lseekOut)),
  COPY_FILE_RANGE: operation(47, structIn(abi.copyFileRangeIn), structOut(abi.writeOut)),
  SYNCFS: operation(50, ignored, empty),
  TMPFILE: operation(51, structIn(abi.createIn), opened),
  STATX: operation(52, ignored, structOut(abi.statxOut)),
} as const;

export type OperationName = keyof typeof operations;
export type RequestOf<Name extends OperationName> = ReturnType<(typeof operations)[Name]["decode"]>;
export type ReplyOf<Name extends OperationName> = Parameters<NonNullable<(typeof operations)[Name]["encode"]>>[1];
