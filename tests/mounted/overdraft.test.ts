/** Pages that the kernel writes back to a full mount: kept in the overdraft, or else lost in a way that shows. */
import { describe, expect, test } from "bun:test";
import { chownSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { mount } from "memfsd/test";
import { formatMetrics } from "../../src/daemon/metrics.ts";
import { contents, counting, MiB, makeFile, open, PAGE, zeros } from "../support/files.ts";
import { BINARY, mountMemfsd } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";
import { enter } from "../support/scratch.ts";
import { sys } from "../support/syscalls.ts";

const [SEEK_DATA, SEEK_HOLE] = [3, 4];
const POSIX_FADV_DONTNEED = 4;
const OVERDRAFT = MiB / 8;
const MODES = [{ cache: "write-through" }, { cache: "writeback" }, { faults: true }];

/** Stores text through a mapping, and returns the result of msync. */
const store = (path, text) => {
  const file = open(path);
  file.truncate(text.length);
  const mapping = file.map(text.length);
  mapping.write(text);
  const result = mapping.sync();
  mapping[Symbol.dispose]();
  sys.close(file.fd);
  return result;
};

/** A page as the daemon has it, or the errno of reading it. */
const pageOf = (file, index) => {
  sys.posix_fadvise(file.fd, 0, 0, POSIX_FADV_DONTNEED);
  const buffer = Buffer.alloc(PAGE);
  const count = sys.pread(file.fd, buffer, PAGE, index * PAGE);
  return typeof count === "string" ? count : buffer.toString("latin1", 0, count);
};

const mountFull = async (options) => {
  const fs = await enter(mount({ size: "1M", ...options }));
  makeFile("filler", "x".repeat(MiB));
  return fs;
};

/** The first page past the overdraft. */
const LOST = OVERDRAFT / PAGE;
const TEXT = counting(OVERDRAFT + 3 * PAGE + 100);

/** Leaves a file whose last four pages are lost, on a mount that has room again. */
const mountWithLoss = async (options) => {
  const fs = await mountFull(options);
  expect(store("file", TEXT)).toBe("ENOSPC");
  rmSync("filler");
  return fs;
};

needs("root", "fuse").describe("write-back to a full mount", () => {
  describe.each(MODES)("%j", (options) => {
    test("is kept in the overdraft, which fallocate cannot use", async () => {
      await using fs = await mountFull(options);
      expect(store("file", counting(OVERDRAFT - PAGE))).toBe(0);
      expect(contents("file")).toBe(counting(OVERDRAFT - PAGE));
      using other = open("other");
      expect(other.allocate(0, 1)).toBe("ENOSPC");
      expect(await fs.status()).toMatchObject({
        overdraft: { used: OVERDRAFT - PAGE, allowed: OVERDRAFT },
        lostBytes: 0,
      });
      rmSync("filler");
      expect((await fs.status()).overdraft.used).toBe(0);
    });

    test("past the overdraft reads as EIO until it is rewritten", async () => {
      await using fs = await mountWithLoss(options);
      using file = open("file");
      expect([pageOf(file, LOST - 1), pageOf(file, LOST)]).toEqual([TEXT.slice(OVERDRAFT - PAGE, OVERDRAFT), "EIO"]);
      expect(formatMetrics(await fs.status())).toContain(`\nmemfsd_lost_bytes_total ${TEXT.length - OVERDRAFT}\n`);
      expect([sys.lseek(file.fd, 0, SEEK_HOLE), sys.lseek(file.fd, OVERDRAFT, SEEK_DATA)]).toEqual([
        TEXT.length,
        OVERDRAFT,
      ]);
      expect([file.write("part", OVERDRAFT), file.write("part", OVERDRAFT + 9)]).toEqual(["EIO", "EIO"]);
      // Under writeback the kernel reads a page before it writes part of it, even the last one.
      const rest = TEXT.slice(OVERDRAFT).padEnd(options.cache === "writeback" ? 4 * PAGE : 0);
      expect([file.write(rest, OVERDRAFT), file.truncate(TEXT.length)]).toEqual([rest.length, 0]);
      expect(contents("file")).toBe(TEXT);
    });

    test("that was lost is cleared only from blocks that are removed whole", async () => {
      await using _ = await mountWithLoss(options);
      using file = open("file");
      expect([file.allocate(0, TEXT.length), file.allocate(0, TEXT.length)]).toEqual([0, 0]);
      expect(file.punch(OVERDRAFT, PAGE + 1)).toBe(0);
      expect([file.truncate(OVERDRAFT + 2 * PAGE + 1), file.truncate(OVERDRAFT + 4 * PAGE)]).toEqual([0, 0]);
      expect([0, 1, 2, 3].map((index) => pageOf(file, LOST + index))).toEqual([zeros(PAGE), "EIO", "EIO", zeros(PAGE)]);
    });

    test("that was lost cannot be copied or exported, and comes back lost from a snapshot", async () => {
      await using fs = await mountWithLoss(options);
      {
        using file = open("file");
        using copy = open("copy");
        expect(copy.copyFrom(file, PAGE, { from: OVERDRAFT })).toBe("EIO");
      }
      await expect(fs.export(join(tmpdir(), `lost-${process.pid}.tar`))).rejects.toThrow('"file" has lost data');
      await fs.snapshot("lost");
      makeFile("file", TEXT);
      await fs.restore("lost");
      using file = open("file");
      expect(pageOf(file, LOST)).toBe("EIO");
    });
  });

  test("that was lost is as durable as a write", async () => {
    await using fs = await mountWithLoss({ faults: true });
    {
      using root = open(".", 0);
      using file = open("file");
      expect([sys.fsync(root.fd), sys.fsync(file.fd), file.write(zeros(PAGE), OVERDRAFT)]).toEqual([0, 0, PAGE]);
    }
    await fs.powerCut();
    using file = open("file");
    expect(pageOf(file, LOST)).toBe("EIO");
  });

  test("may exceed a quota by an eighth", async () => {
    await using fs = await enter(mount({ size: "8M", options: "usrquota,usrquota_block_hardlimit=1M" }));
    makeFile("file");
    chownSync("file", 1000, 1000);
    expect(store("file", counting(MiB + OVERDRAFT + PAGE))).toBe("EDQUOT");
    expect(await fs.status()).toMatchObject({ overdraft: { used: 0, pastQuotas: OVERDRAFT }, lostBytes: PAGE });
  });

  test("never leaves the older bytes when snapshots have no room", async () => {
    await using fs = await mountFull({ options: "snapshot_size=64k" });
    await fs.snapshot("before");
    expect(store("filler", counting(MiB))).toBe("ENOSPC");
    {
      using file = open("filler");
      const pages = Array.from({ length: MiB / PAGE }, (_, index) => pageOf(file, index));
      expect(pages.slice(0, LOST).join("")).toBe(counting(OVERDRAFT));
      expect([pages.includes("EIO"), pages.includes("x".repeat(PAGE))]).toEqual([true, false]);
    }
    await fs.restore("before");
    expect(contents("filler")).toBe("x".repeat(MiB));
  });

  test("can be restored from a snapshot that was taken in the overdraft", async () => {
    await using fs = await mountFull();
    expect(store("file", counting(OVERDRAFT))).toBe(0);
    await fs.snapshot("overdrawn");
    rmSync("file");
    await fs.restore("overdrawn");
    expect(contents("file")).toBe(counting(OVERDRAFT));
  });

  test("that was lost is logged once for the file, and shown by status", async () => {
    const { path, daemon, log, [Symbol.asyncDispose]: stop } = await mountMemfsd(["--size", "1M"]);
    const result = store(`${path}/file`, counting(4 * MiB));
    const status = `${Bun.spawnSync([BINARY, "status", path]).stdout}`;
    await expect(stop()).rejects.toThrow(`Lost data of "file" from byte ${MiB + OVERDRAFT}`);
    expect([result, daemon.exitCode, (await log).match(/Lost data/g).length]).toEqual(["ENOSPC", 0, 1]);
    expect(status).toMatch(/^overdraft +128 KiB of 128 KiB.*\nlost +2.9 MiB/m);
  });
});
