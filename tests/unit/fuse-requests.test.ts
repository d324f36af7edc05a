/** Requests laid out by hand from the kernel's `fuse.h`, with a different value in each field. */
import { describe, expect, test } from "bun:test";
import { decodeFlagsCall } from "../../src/protocol/flag-ioctls.ts";
import { operations } from "../../src/protocol/operations.ts";
import { inHeader } from "../../src/protocol/structs.ts";
import { MalformedMessage, Reader } from "../../src/protocol/wire.ts";
import { name, readIn, u32, u64 } from "../support/scripted-kernel.ts";

const readerOf = (bytes) => {
  const reader = new Reader();
  reader.minor = 45;
  reader.buffer.set(bytes);
  reader.begin(bytes.length);
  return reader;
};
const decode = (operation, bytes) => operations[operation].decode(readerOf(bytes), new Set(["SETXATTR_EXT"]));

const LARGE = 2n ** 63n - 1n;

test("a header is decoded", () => {
  const header = readerOf(Buffer.concat([u32(40, 1), u64(LARGE, 2 ** 40), u32(2, 3, 4, 0)])).struct(inHeader);
  expect(header).toEqual({ len: 40, opcode: 1, unique: LARGE, nodeid: 2 ** 40, uid: 2, gid: 3, pid: 4 });
});

describe.each([
  ["LOOKUP", [name("\xc3\xa9\xff")], "\xc3\xa9\xff"],
  ["FORGET", [u64(2 ** 40)], { nlookup: 2 ** 40 }],
  [
    "BATCH_FORGET",
    [u32(2, 0), u64(3, 4, 5, 6)],
    [
      { nodeid: 3, nlookup: 4 },
      { nodeid: 5, nlookup: 6 },
    ],
  ],
  ["INTERRUPT", [u64(LARGE)], { unique: LARGE }],
  [
    "SETATTR",
    [u32(0, 0), u64(1, LARGE, 2, -3, -4, -5), u32(6, 7, 8, 9, 0, 10, 11, 0)],
    {
      valid: expect.anything(),
      size: LARGE,
      atime: -3n,
      mtime: -4n,
      ctime: -5n,
      atimensec: 6,
      mtimensec: 7,
      ctimensec: 8,
      mode: 9,
      uid: 10,
      gid: 11,
    },
  ],
  ["MKNOD", [u32(1, 2, 3, 0), name("a")], [{ mode: 1, rdev: 2, umask: 3 }, "a"]],
  ["MKDIR", [u32(1, 2), name("a")], [{ mode: 1, umask: 2 }, "a"]],
  ["CREATE", [u32(1, 2, 3, 4), name("a")], [{ flags: 1, mode: 2, umask: 3 }, "a"]],
  ["LINK", [u64(1), name("a")], [{ oldnodeid: 1 }, "a"]],
  ["RENAME", [u64(1), name("a"), name("b")], { newdir: 1, flags: 0, oldname: "a", newname: "b" }],
  ["RENAME2", [u64(1), u32(2, 0), name("a"), name("b")], { newdir: 1, flags: 2, oldname: "a", newname: "b" }],
  ["OPEN", [u32(1, 2)], { flags: 1 }],
  [
    "READ",
    [u64(1, LARGE), u32(3, 2), u64(4), u32(5, 0)],
    { fh: 1, offset: LARGE, size: 3, read_flags: { lockowner: true }, flags: 5 },
  ],
  [
    "WRITE",
    [u64(1, LARGE), u32(2, 4), u64(3), u32(5, 0), Buffer.of(6, 7)],
    [{ offset: LARGE, size: 2, write_flags: { cache: false, kill_suidgid: true }, flags: 5 }, Uint8Array.of(6, 7)],
  ],
  ["FSYNC", [u64(2), u32(1, 0)], { fh: 2, fsync_flags: { fdatasync: true } }],
  ["FALLOCATE", [u64(1, LARGE, 2), u32(3, 0)], { offset: LARGE, length: 2n, mode: 3 }],
  ["LSEEK", [u64(1, -2), u32(3, 0)], { offset: -2n, whence: 3 }],
  ["COPY_FILE_RANGE", [u64(1, 2, 3, 4, 5, 6, 0)], { off_in: 2n, nodeid_out: 3, off_out: 5n, len: 6 }],
  [
    "SETXATTR",
    [u32(3, 2, 1, 0), name("a"), name("\0\xff")],
    { name: "a", value: "\0\xff\0", flags: 2, killSgid: true },
  ],
  [
    "IOCTL",
    [u64(2), u32(3, 4), u64(5), u32(1, 6), Buffer.of(7)],
    [{ cmd: 4, in_size: 1, out_size: 6 }, Uint8Array.of(7)],
  ],
])("%s", (operation, parts, expected) => {
  const bytes = Buffer.concat(parts);

  test("is decoded", () => {
    expect(decode(operation, bytes)).toEqual(expected);
  });

  test("is refused if its last byte is missing", () => {
    expect(() => decode(operation, bytes.subarray(0, -1))).toThrow(MalformedMessage);
  });
});

test("a READ may ask for 1 MiB, and no more", () => {
  expect(decode("READ", readIn(0, 2 ** 20)).size).toBe(2 ** 20);
  expect(() => decode("READ", readIn(0, 2 ** 20 + 1))).toThrow(MalformedMessage);
});

test.each(
  Object.entries({
    mode: 0x1,
    uid: 0x2,
    gid: 0x4,
    size: 0x8,
    atime: 0x10,
    mtime: 0x20,
    fh: 0x40,
    atime_now: 0x80,
    mtime_now: 0x100,
    ctime: 0x400,
    kill_suidgid: 0x800,
  }),
)("SETATTR asks for %s with the bit of value %d", (field, bit) => {
  const { valid } = decode("SETATTR", Buffer.concat([u32(bit)], 88));
  expect(Object.keys(valid).filter((key) => valid[key])).toEqual([field]);
});

describe("FS_IOC_FSSETXATTR", () => {
  const flagsOf = (...fields) => decodeFlagsCall(0x401c5820, u32(...fields)).newFlags;

  test("gives the flags of chattr, and ignores the count of extents", () => {
    expect([0x08, 0x10, 0x40, 0x80].map((xflags) => flagsOf(xflags, 0, 1))).toEqual([0x10, 0x20, 0x80, 0x40]);
  });

  test("gives an unsupported flag for any other flag, an extent size or a project", () => {
    const flags = [flagsOf(1), flagsOf(0, 1), flagsOf(0, 0, 0, 1), flagsOf(0, 0, 0, 0, 1)];
    expect(flags).toEqual(Array(4).fill(0x80000000));
  });
});
