import { describe, expect, test } from "bun:test";
import { negotiate } from "../../src/protocol/negotiation.ts";
import { name, readIn, scriptedKernel, u32, u64 } from "../support/scripted-kernel.ts";

const BIG_WRITES = 1 << 5;
const ATOMIC_O_TRUNC = 1 << 3;
const POSIX_LOCKS = 1 << 1;
const MAX_PAGES = 1 << 22;
const INIT_EXT = 1 << 30;
/** Every flag up to EXPLICIT_INVAL_DATA, which is what Linux 5.4 offers. */
const LINUX_5_4 = (1 << 26) - 1;

describe("INIT", () => {
  test("a higher major version is told ours, and may try again", () => {
    using kernel = scriptedKernel();
    const { error, body } = kernel.call("INIT", 0, u32(8, 3), name("a layout of the future"));
    expect([error, body.length, body.readUInt32LE(0)]).toEqual([0, 8, 7]);
    expect(kernel.call("GETATTR", 1).error).toBe("EIO");
    expect(kernel.init().error).toBe(0);
    expect(kernel.call("GETATTR", 1).error).toBe(0);
  });

  test("a lower major version, and a second INIT, are refused", () => {
    using kernel = scriptedKernel();
    expect(kernel.call("INIT", 0, u32(6, 1)).error).toBe("EPROTO");
    kernel.init();
    expect(kernel.init().error).toBe("EPROTO");
  });

  test.each([
    [3, 3, 8],
    [5, 5, 24],
    [22, 22, 24],
    [23, 23, 64],
    [31, 31, 64],
    [45, 45, 64],
    [99, 45, 64],
  ])("minor version %d agrees on %d, in a reply of %d bytes", (offered, agreed, size) => {
    using kernel = scriptedKernel();
    const { body } = kernel.init(offered);
    expect([body.readUInt32LE(0), body.readUInt32LE(4), body.length]).toEqual([7, agreed, size]);
  });

  test("only offered flags are taken", () => {
    using kernel = scriptedKernel();
    const { body } = kernel.init(31, BIG_WRITES | ATOMIC_O_TRUNC | POSIX_LOCKS);
    expect(body.readUInt32LE(12)).toBe(BIG_WRITES);
    expect(body.readUInt16LE(28)).toBe(0);
  });

  test("requests may carry 1 MiB, with nanosecond times", () => {
    using kernel = scriptedKernel();
    const { body } = kernel.init(31, LINUX_5_4);
    expect(body.readUInt32LE(12) & MAX_PAGES).toBe(MAX_PAGES);
    expect([body.readUInt32LE(20), body.readUInt32LE(24), body.readUInt16LE(28)]).toEqual([1 << 20, 1, 256]);
  });

  test.each([
    [0, 0],
    [INIT_EXT, 1 << 4],
  ])("the second word of flags counts only with INIT_EXT (%d)", (flags, expected) => {
    using kernel = scriptedKernel({ choices: { cache: "none" } });
    expect(kernel.init(45, flags).body.readUInt32LE(32)).toBe(expected);
  });
});

describe("older kernels", () => {
  test("7.8 sends and gets the short structs", () => {
    using kernel = scriptedKernel();
    kernel.init(8, 0);
    const made = kernel.call("MKNOD", 1, u32(0o100644, 0), name("old"));
    const nodeid = made.body.readBigUInt64LE(0);
    expect(made.body.length).toBe(120);
    expect(kernel.call("GETATTR", nodeid).body.length).toBe(96);
    expect(kernel.call("WRITE", nodeid, u64(0, 0), u32(3, 0), Buffer.from("abc")).error).toBe(0);
    expect(kernel.call("READ", nodeid, readIn(0, 10).subarray(0, 24)).body.toString()).toBe("abc");
    expect(kernel.call("CREATE", 1, u32(0, 0o100644), name("other")).body.length).toBe(120 + 16);
  });

  test("7.3 gets the short statfs", () => {
    using kernel = scriptedKernel();
    kernel.init(3);
    expect(kernel.call("STATFS", 1).body.length).toBe(48);
  });

  test("Linux 5.4 sends SETXATTR with the short header", () => {
    using kernel = scriptedKernel();
    kernel.init(31, LINUX_5_4);
    expect(kernel.call("SETXATTR", 1, u32(2, 0), name("user.a"), Buffer.from("ok")).error).toBe(0);
    expect(kernel.call("GETXATTR", 1, u32(9, 0), name("user.a")).body.toString()).toBe("ok");
  });

  test("OPEN and OPENDIR are answered unless the kernel can do without", () => {
    using kernel = scriptedKernel();
    kernel.init(31, 0);
    const keepCache = 2;
    const cacheDirectory = 8;
    expect(kernel.call("OPEN", kernel.create("f"), u32(0, 0)).body.readUInt32LE(8)).toBe(keepCache);
    expect(kernel.call("OPENDIR", 1, u32(0, 0)).body.readUInt32LE(8)).toBe(keepCache | cacheDirectory);
  });
});

test.each([4096, 16384, 65536])("with pages of %d bytes, a read stays within 1 MiB", (pageSize) => {
  const offer = { major: 7, minor: 45, max_readahead: 0, flags: 0xffffffff, flags2: 0 };
  expect(negotiate(offer, ["MAX_PAGES"], pageSize).reply.max_pages * pageSize).toBe(2 ** 20);
});
