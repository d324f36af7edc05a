import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import { errnoName } from "../../ffi/errno.ts";
import { pread } from "../../ffi/io.ts";
import { makeFilesystem, makeSession } from "../../src/server/server.ts";
import { makeSettings } from "../../src/settings/settings.ts";

/** Little-endian fields, written by hand so that the tests do not lean on the structs that they test. */
export const u32 = (...values) => Buffer.from(Uint32Array.from(values).buffer);
export const u64 = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);
export const name = (text) => Buffer.from(`${text}\0`, "latin1");

const OPCODES = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  MKNOD: 8,
  UNLINK: 10,
  OPEN: 14,
  READ: 15,
  WRITE: 16,
  STATFS: 17,
  SETXATTR: 21,
  GETXATTR: 22,
  INIT: 26,
  OPENDIR: 27,
  CREATE: 35,
  INTERRUPT: 36,
  BATCH_FORGET: 42,
  READDIRPLUS: 44,
};

/** Plays the kernel to a real session. `override` gets the real handlers, and returns those to replace. */
export const scriptedKernel = ({ choices = {}, override = () => ({}) } = {}) => {
  const replies = [];
  const logs = [];
  const defects = [];
  const device = {
    reply(message, length, trailer) {
      const bytes = Buffer.alloc(length + (trailer?.length ?? 0));
      bytes.set(message.subarray(0, length));
      if (trailer !== undefined) pread(trailer.fd, bytes.subarray(length), trailer.offset);
      const error = bytes.readInt32LE(4);
      if (bytes.readUInt32LE(0) !== bytes.length) throw new Error("the header has the wrong length");
      replies.push({ unique: bytes.readBigUInt64LE(8), error: error && errnoName(-error), body: bytes.subarray(16) });
    },
    notifier: { send: () => Effect.void, sendAll: () => Effect.void, armGuard: Effect.void },
  };
  const logger = Logger.make(({ message, cause }) => {
    logs.push(String(message));
    defects.push(...cause.reasons.map(({ defect }) => defect));
  });
  const context = Context.make(Logger.CurrentLoggers, new Set([logger]));
  const { server } = makeSettings(choices, 1 << 28);
  const session = makeSession(makeFilesystem(server), server, device, context);
  session.addInterceptor((inner) => ({ ...inner, ...override(inner) }));

  let lastUnique = 0n;
  const sendBytes = (message) => {
    session.pipeline.inbox.set(message);
    session.pipeline.receive(message.length);
  };
  /** Returns the request's `unique`. */
  const send = (opcode, nodeid, ...parts) => {
    const body = Buffer.concat(parts);
    lastUnique += 2n;
    const header = [u32(40 + body.length, OPCODES[opcode] ?? opcode), u64(lastUnique, nodeid), u32(0, 0, 0, 0)];
    sendBytes(Buffer.concat([...header, body]));
    return lastUnique;
  };
  const repliesTo = (unique) => replies.filter((reply) => reply.unique === unique);
  const call = (...request) => repliesTo(send(...request))[0];

  return {
    session,
    logs,
    defects,
    replies,
    sendBytes,
    send,
    repliesTo,
    call,
    /** INIT as a kernel of this minor version sends it. */
    init(minor = 45, flags = 0xffffffff, flags2 = 0xffffffff) {
      const body = Buffer.concat([u32(7, minor, 131072, flags, flags2), Buffer.alloc(44)]);
      return call("INIT", 0, body.subarray(0, minor < 6 ? 8 : minor < 36 ? 16 : 64));
    },
    /** Makes a file in the root, and returns its node id. */
    create: (file) => call("MKNOD", 1, u32(0o100644, 0, 0, 0), name(file)).body.readBigUInt64LE(0),
    [Symbol.dispose]: () => session.fs.store.close(),
  };
};

export const writeIn = (offset, bytes) => Buffer.concat([u64(0, offset), u32(bytes.length, 0), u64(0, 0), bytes]);
export const readIn = (offset, size) => Buffer.concat([u64(0, offset), u32(size, 0), u64(0, 0)]);
