/** Mappings, whose stores reach the daemon only when the kernel writes them back. */
import { afterAll, afterEach, beforeAll, describe, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { mount } from "memfsd/test";
import { contents, counting, MAP, MiB, makeFile, open, PAGE, zeros } from "../support/files.ts";
import { enter } from "../support/scratch.ts";
import { must, sys } from "../support/syscalls.ts";

describe.each(["write-through", "writeback"])("a mapping under --cache %s", (cache) => {
  let root: { path: string } & AsyncDisposable;
  beforeAll(async () => {
    root = await enter(mount({ size: MiB, cache }));
  });
  afterEach(() => {
    for (const name of readdirSync(root.path)) must(sys.unlink(`${root.path}/${name}`));
  });
  afterAll(() => root?.[Symbol.asyncDispose]());

  test("and write see each other's bytes", () => {
    makeFile("file", zeros(2 * PAGE));
    using file = open("file");
    {
      using mapping = file.map(2 * PAGE);
      mapping.write("stored", PAGE - 3);
      must(file.write("written"));
      expect([mapping.read(7), file.read(6, PAGE - 3), mapping.sync()]).toEqual(["written", "stored", 0]);
    }
    expect([file.read(7), file.read(6, PAGE - 3)]).toEqual(["written", "stored"]);
  });

  test("that is private changes nothing", () => {
    makeFile("file", "before");
    using file = open("file");
    using mapping = file.map(PAGE, MAP.PRIVATE);
    mapping.write("stored");
    expect([mapping.read(6), contents("file")]).toEqual(["stored", "before"]);
  });

  test("shows zeros where a hole is punched", () => {
    makeFile("file", counting(3 * PAGE));
    using file = open("file");
    using mapping = file.map(3 * PAGE);
    mapping.write("stored", PAGE);
    must(file.punch(PAGE, PAGE));
    expect(mapping.read(2 * PAGE)).toBe(counting(PAGE) + zeros(PAGE));
  });

  test("keeps its stores although the mount is full", () => {
    const text = counting(8 * PAGE);
    using filler = open("filler");
    must(filler.allocate(0, MiB));
    expect(filler.allocate(MiB, PAGE)).toBe("ENOSPC");
    const fd = must(sys.open("file", 0o102 /* O_RDWR | O_CREAT */, 0o644));
    must(sys.ftruncate(fd, text.length));
    const address = must(sys.mmap(null, text.length, 3 /* PROT_READ | PROT_WRITE */, MAP.SHARED, fd, 0));
    sys.memcpy(address, Buffer.from(text), text.length);
    // Like a linker, this heeds no error that comes after the stores.
    sys.munmap(address, text.length);
    sys.fsync(fd);
    sys.close(fd);
    expect(contents("file") === text).toBe(true);
  });
});
