import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import { operations } from "../../src/protocol/operations.ts";
import { name, readIn, scriptedKernel, u32, u64, writeIn } from "../support/scripted-kernel.ts";

/** A kernel whose WRITEs wait, interruptibly, for a latch. */
const withHeldWrites = () => {
  const latch = Latch.makeUnsafe();
  const kernel = scriptedKernel({
    override: ({ WRITE }) => ({
      WRITE: (...request) => Effect.flatMap(Effect.interruptible(latch.await), () => WRITE(...request)),
    }),
  });
  kernel.init();
  return Object.assign(kernel, { release: () => Effect.runPromise(Effect.andThen(latch.open, Effect.yieldNow)) });
};

const errorsOf = (replies) => replies.map(({ error }) => error);

describe("a waiting request", () => {
  test("lets others pass, and keeps its own bytes", async () => {
    using kernel = withHeldWrites();
    const file = kernel.create("f");
    const first = kernel.send("WRITE", file, writeIn(0, Buffer.from("first")));
    const second = kernel.send("WRITE", file, writeIn(5, Buffer.from("second")));
    expect(kernel.call("LOOKUP", 1, name("x".repeat(200))).error).toBe(0);
    expect(kernel.repliesTo(first)).toEqual([]);
    await kernel.release();
    expect(errorsOf([first, second].flatMap(kernel.repliesTo))).toEqual([0, 0]);
    expect(kernel.call("READ", file, readIn(0, 100)).body.toString()).toBe("firstsecond");
  });

  test("ends with EINTR on INTERRUPT, exactly once, having changed nothing", async () => {
    using kernel = withHeldWrites();
    const file = kernel.create("f");
    const held = kernel.send("WRITE", file, writeIn(0, Buffer.from("lost")));
    const interrupts = [kernel.send("INTERRUPT", 0, u64(held)), kernel.send("INTERRUPT", 0, u64(held))];
    await kernel.release();
    expect(errorsOf(kernel.repliesTo(held))).toEqual(["EINTR"]);
    expect(interrupts.flatMap(kernel.repliesTo)).toEqual([]);
    expect(kernel.call("READ", file, readIn(0, 100)).body.length).toBe(0);
    expect(kernel.session.pipeline.waitingCount).toBe(0);
  });

  test("that waits only for FORGETs is not interrupted", () => {
    using kernel = scriptedKernel({ choices: { inodes: 2 } });
    kernel.init();
    const file = kernel.create("f");
    kernel.call("UNLINK", 1, name("f"));
    const create = kernel.send("MKNOD", 1, u32(0o100644, 0, 0, 0), name("g"));
    kernel.send("INTERRUPT", 0, u64(create));
    expect(kernel.repliesTo(create)).toEqual([]);
    kernel.send("FORGET", file, u64(1));
    kernel.session.backlog.queueEmptied();
    expect(errorsOf(kernel.repliesTo(create))).toEqual([0]);
  });
});

test("an INTERRUPT for an answered request is ignored", () => {
  using kernel = scriptedKernel();
  kernel.init();
  const answered = kernel.send("GETATTR", 1);
  const before = kernel.replies.length;
  kernel.send("INTERRUPT", 0, u64(answered));
  expect(kernel.replies.length).toBe(before);
});

const boom = () => {
  throw new Error("boom");
};

test.each([
  ["before its fiber", boom],
  ["in its fiber", () => Effect.sync(boom)],
  ["in its reply", () => Effect.succeed({})],
])("a defect %s answers EIO, is logged, and leaves the mount serving", (_, GETATTR) => {
  using kernel = scriptedKernel({ override: () => ({ GETATTR }) });
  kernel.init();
  const unique = kernel.send("GETATTR", 1);
  expect(kernel.repliesTo(unique)).toEqual([{ unique, error: "EIO", body: Buffer.alloc(0) }]);
  expect(kernel.logs).toEqual(["GETATTR of inode 1 failed with a defect."]);
  expect(kernel.call("STATFS", 1).error).toBe(0);
});

test.each([0, 7, 48, 53, 4096, 0xffffffff])("unknown opcode %d gets ENOSYS", (opcode) => {
  using kernel = scriptedKernel();
  kernel.init();
  expect(kernel.call(opcode, 1).error).toBe("ENOSYS");
});

test("a request that ends early gets EIO", () => {
  using kernel = scriptedKernel();
  kernel.init();
  const file = kernel.create("f");
  expect(kernel.call("LOOKUP", 1, Buffer.from("no terminator")).error).toBe("EIO");
  expect(kernel.call("WRITE", file, writeIn(0, Buffer.alloc(10)).subarray(0, 45)).error).toBe("EIO");
});

test("an inode lives until its names are gone and every entry sent for it is forgotten", () => {
  using kernel = scriptedKernel();
  kernel.init();
  const file = kernel.create("f");
  kernel.call("LOOKUP", 1, name("f"));
  kernel.call("READDIRPLUS", 1, readIn(0, 4096));
  // Room for `.` and `..` alone: the entry that does not fit is not counted.
  kernel.call("READDIRPLUS", 1, readIn(0, 400));
  kernel.call("UNLINK", 1, name("f"));
  expect(kernel.call("BATCH_FORGET", 0, u32(2, 0), u64(file, 1, file, 1))).toBeUndefined();
  expect(kernel.call("GETATTR", file).error).toBe(0);
  expect(kernel.call("FORGET", file, u64(1))).toBeUndefined();
  expect(kernel.call("GETATTR", file).error).toBe("ESTALE");
  expect(kernel.create("f")).toBeGreaterThan(file);
});

test("the table in the docs has every operation", () => {
  const page = readFileSync(`${import.meta.dir}/../../docs/protocol.md`, "utf8");
  const listed = page
    .split("## Operations")[1]
    .split("\n")
    .flatMap((line) => /^\| ([A-Z0-9_, ]+) \|/.exec(line)?.[1].split(", ") ?? []);
  expect(listed.toSorted()).toEqual(Object.keys(operations).toSorted());
});
