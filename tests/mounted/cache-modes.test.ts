import { expect, test } from "bun:test";
import { closeSync, constants, fsyncSync, openSync, writeSync } from "node:fs";
import { CACHE_MODES } from "../../src/settings/options.ts";
import { run } from "../support/commands.ts";
import { contents, counting, MiB, makeFile, open, PAGE, withFile } from "../support/files.ts";
import { mountFixture, mountMemfsd, until } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";
import { enter } from "../support/scratch.ts";
import { sys } from "../support/syscalls.ts";

const { O_APPEND, O_SYNC, O_WRONLY } = constants;
const SEEK_DATA = 3;

const mountWith = (mode, size = "16M") => enter(mountMemfsd(["--size", size, "--cache", mode]));

/** How many bytes of a file are in the kernel's page cache. */
const cachedBytes = (path) => Number(run(["fincore", "--bytes", "--noheadings", "--output", "RES", path]));

needs("root", "fuse", "chattr", "fincore").describe("cache modes", () => {
  test.each(CACHE_MODES)("%s: an append-only file takes appends, and nothing else", async (mode) => {
    await using _ = await mountWith(mode);
    makeFile("log", "a");
    run(["chattr", "+a", "log"]);
    expect(withFile("log", O_WRONLY | O_APPEND | O_SYNC, (file) => file.write("b"))).toBe(1);
    expect(withFile("log", O_WRONLY, (file) => file.write("c"))).toBe("EPERM");
    expect(contents("log")).toBe("ab");
  });

  test.each(CACHE_MODES)("%s: SEEK_DATA finds what has only just been written", async (mode) => {
    await using _ = await mountWith(mode);
    using file = open("sparse");
    file.write("x", MiB);
    expect(sys.lseek(file.fd, 0, SEEK_DATA)).toBe(MiB);
  });

  test("writeback: what does not fit is reported by fsync", async () => {
    await using _ = await enter(mountFixture({ size: "10k", cache: "writeback" }));
    const fd = openSync("file", "w");
    expect(writeSync(fd, counting(4 * PAGE))).toBe(4 * PAGE);
    expect(() => fsyncSync(fd)).toThrow("ENOSPC");
    closeSync(fd);
  });

  test.each([
    ["write-through", MiB],
    ["none", 0],
  ])("%s: a file that has been read leaves %d bytes in the page cache", async (mode, cached) => {
    await using _ = await mountWith(mode);
    makeFile("file", counting(MiB));
    expect(contents("file")).toBe(counting(MiB));
    expect(cachedBytes("file")).toBe(cached);
  });

  // Where OPEN is answered, a descriptor from before chattr may write, as on tmpfs.
  test("write-through: readers never go on seeing a store that was refused", async () => {
    await using _ = await mountWith("write-through");
    makeFile("file", "kept");
    const file = open("file");
    run(["chattr", "+i", "file"]);
    const mapping = file.map(PAGE);
    mapping.write("more");
    const expected = mapping.sync() === "EPERM" ? "kept" : "more";
    await until("the cache agrees with the daemon", () => mapping.read(4) === expected);
    mapping[Symbol.dispose]();
    sys.close(file.fd);
    expect(contents("file")).toBe(expected);
  });
});
