/** `memfsd/test` 0.1.0 at run time: what the examples in `manual/` leave out. */
import { expect } from "bun:test";
import { appendFileSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { canMount, mount } from "memfsd/test";
import { needs } from "../support/requirements.ts";

const { test } = needs("root", "fuse");

const OPS = `open create close read write lseek fsync fdatasync truncate fallocate rename link unlink symlink readlink
  mkdir rmdir readdir mknod stat statfs chmod chown utimes getxattr setxattr listxattr removexattr`.split(/\s+/);

test("every option of mount takes effect, files lie over the seed, and unmount can be repeated", async () => {
  expect(canMount()).toBe(true);
  await using seed = await mount({ size: 1 << 20, files: { kept: "seed", replaced: "seed" } });
  await using fs = await mount({
    size: "2M",
    inodes: "1k",
    snapshotSize: 3 << 20,
    mode: 0o750,
    uid: 1,
    gid: 2,
    allowOther: true,
    cache: "writeback",
    options: "noexec",
    seed: seed.path,
    files: { replaced: "files" },
  });
  expect(await fs.tree()).toEqual({ kept: "seed", replaced: "files" });
  expect(statSync(fs.path)).toMatchObject({ mode: 0o40750, uid: 1, gid: 2 });
  expect(readFileSync("/proc/self/mounts", "utf8")).toMatch(new RegExp(` ${fs.path} .*noexec.*allow_other`));
  expect(await fs.status()).toMatchObject({
    cache: "writeback",
    bytes: { allowed: 2 << 20 },
    inodes: { allowed: 1024 },
    faults: null,
    snapshots: { bytes: { allowed: 3 << 20 } },
  });
  await fs.resize({ size: 4 << 20, inodes: 50 });
  expect(await fs.status()).toMatchObject({ bytes: { allowed: 4 << 20 }, inodes: { allowed: 50 } });
  await fs.unmount();
  await fs.unmount();
  expect(existsSync(fs.path)).toBe(false);
});

test("tree gives back every kind of node", async () => {
  const files = {
    text: "text",
    bytes: new Uint8Array([0, 255]),
    "name-\udcff": "",
    directory: { type: "directory" },
    fifo: { type: "fifo" },
    socket: { type: "socket" },
    symlink: { type: "symlink", target: "text" },
    character: { type: "character device", major: 1, minor: 3 },
    block: { type: "block device", major: 7, minor: 9 },
  };
  const dated = { type: "file", content: "dated", mode: 0o600, mtime: new Date(2000), atime: 1000 };
  await using fs = await mount({ size: "1M", files: { ...files, dated } });
  expect(await fs.tree()).toEqual({ ...files, dated: "dated" });
  expect((await fs.tree({ modes: true, times: true })).dated).toEqual({
    content: "dated",
    mode: 0o600,
    mtime: dated.mtime,
  });
  expect(statSync(`${fs.path}/dated`).atimeMs).toBe(1000);
});

test("a failure rejects with an Error", async () => {
  await expect(mount({ size: "lots" })).rejects.toBeInstanceOf(Error);
  await using fs = await mount({ size: "1M" });
  await fs.snapshot("gone");
  await fs.deleteSnapshot("gone");
  await expect(fs.restore("gone")).rejects.toBeInstanceOf(Error);
  await expect(fs.fault({ errno: "EIO" })).rejects.toBeInstanceOf(Error);
});

test("rules are held, released, listed and removed", async () => {
  await using fs = await mount({ size: "1M", faults: true, files: { file: "text" } });
  {
    await using rule = await fs.fault({ op: "open", path: "file", hold: true });
    const reading = readFile(`${fs.path}/file`, "utf8");
    await rule.waiting();
    await rule.release();
    expect(await reading).toBe("text");
    expect(await fs.faults()).toMatchObject([
      { id: rule.id, rule: { hold: true }, matched: 1, fired: 1, waiting: 0, lastCall: { op: "open", path: "file" } },
    ]);
  }
  expect(await fs.faults()).toEqual([]);

  const fields = { op: OPS, path: "other", after: 1, times: 2, probability: 0.5, seed: 3, delay: 4, errno: "EIO" };
  const rules = [
    fields,
    { op: ["read"], short: 1 },
    { op: ["read"], corrupt: true },
    { powerCut: "after", stayOff: true, path: "other" },
  ];
  for (const rule of rules) await fs.fault(rule);
  expect(await fs.faults()).toMatchObject(rules.map((rule) => ({ rule })));
  await fs.clearFaults();
  expect(await fs.faults()).toEqual([]);
});

test("traces, power cuts and crash points", async () => {
  await using fs = await mount({ size: "1M", faults: true, files: { file: "" } });
  const trace = await fs.trace({ op: ["lookup", "mkdir"], path: "new" });
  mkdirSync(`${fs.path}/new`);
  const records = await trace.records();
  expect(records.at(0)).toMatchObject({ op: "lookup", path: "new" });
  expect(records.at(-1)).toMatchObject({ op: "mkdir", path: "new", result: "ok", pid: process.pid });
  expect(trace.lost).toBe(0);
  await trace.stop();

  await fs.powerCut();
  expect(await fs.tree()).toEqual({ file: "" });
  appendFileSync(`${fs.path}/file`, "x".repeat(256 << 10));
  await fs.powerCut({ seed: 7 });
  expect(readFileSync(`${fs.path}/file`, "utf8")).toContain("x");

  const seen = [];
  const { points } = await fs.crashTest({
    op: "write",
    path: "chosen",
    workload: () => ["other", "chosen"].map((name) => writeFileSync(`${fs.path}/${name}`, "text")),
    check: (point) => seen.push(point),
  });
  expect(seen).toMatchObject([{ number: 1, before: { op: "write", path: "chosen" } }, { number: 2 }]);
  expect([points, seen[1].before]).toEqual([2, undefined]);
});
