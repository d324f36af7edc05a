/** Under `--faults` the kernel caches names and attributes, but only while nothing needs to see those calls. */
import { expect, test } from "bun:test";
import * as node from "node:fs";
import { rename } from "node:fs/promises";
import { run } from "../../support/commands.ts";
import { faulty } from "../../support/exploring.ts";
import { mountsAt } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const FILES = { "a/b/file": "old", "a/inner": { type: "directory" } };

/** How many LOOKUP and GETATTR requests a `stat` sends, once the kernel has cached what it may. */
const requestsOfStat = async (fs) => {
  const count = async () => {
    const { LOOKUP, GETATTR, STATX } = (await fs.status()).requests.byOperation;
    return (LOOKUP?.ok ?? 0) + (GETATTR?.ok ?? 0) + (STATX?.ok ?? 0);
  };
  node.statSync(`${fs.path}/a/b/file`);
  const before = await count();
  node.statSync(`${fs.path}/a/b/file`);
  return (await count()) - before;
};

needs("fuse").describe("with --faults", () => {
  test("the kernel caches unless a rule or a trace needs it not to", async () => {
    await using fs = await faulty(FILES);
    await using uncached = await faulty(FILES, { cache: "none" });
    const all = await requestsOfStat(uncached);
    expect([await requestsOfStat(fs), all > 3]).toEqual([0, true]);
    for (const [start, expected] of [
      [() => fs.fault({ op: "write", errno: "EIO" }), 0],
      [() => fs.trace({ op: "fsync" }), 0],
      [() => fs.fault({ op: "stat", path: "other", errno: "EIO" }), all],
      [() => fs.fault({ path: "other", errno: "EIO" }), all],
      [() => fs.fault({ op: "mkdir", hold: true }), all],
      [() => fs.fault({ op: "fsync", powerCut: "after" }), all],
      [() => fs.trace(), all],
      [() => fs.trace({ op: "lookup" }), all],
    ]) {
      {
        await using _ = await start();
        expect([`${start}`, await requestsOfStat(fs)]).toEqual([`${start}`, expected]);
      }
      expect(await requestsOfStat(fs)).toBe(0);
    }
  });

  test("the first call after a rule or a trace has begun is seen, as without a cache", async () => {
    const seen = [];
    for (const cache of [undefined, "none"]) {
      await using fs = await faulty(FILES, { cache });
      const path = `${fs.path}/a/b/file`;
      const fd = node.openSync(path, "r");
      await requestsOfStat(fs);
      {
        await using _ = await fs.fault({ op: "stat", path: "a/b/file", errno: "EIO" });
        expect(() => node.fstatSync(fd)).toThrow("EIO");
        expect(() => node.statSync(path)).toThrow("EIO");
      }
      node.closeSync(fd);
      await requestsOfStat(fs);
      await using trace = await fs.trace({ op: ["lookup", "stat"] });
      node.statSync(path);
      seen.push((await trace.records()).map(({ op, path }) => `${op} ${path}`));
    }
    expect(seen[0]).toEqual(seen[1]);
    expect(seen[0]).toContain("lookup a/b");
  });

  test("a file that is renamed while the cache is taken back is looked up under its new name", async () => {
    const names = Array.from({ length: 1000 }, (_, index) => `${index}`);
    await using fs = await faulty(Object.fromEntries(names.map((name) => [name, ""])));
    for (const name of names) node.statSync(`${fs.path}/${name}`);
    const starting = fs.trace({ op: "lookup" });
    for (const name of names) await rename(`${fs.path}/${name}`, `${fs.path}/${name}.new`);
    await using _ = await starting;
    const lookups = async () => (await fs.status()).requests.byOperation.LOOKUP.ok;
    const before = await lookups();
    for (const name of names) node.statSync(`${fs.path}/${name}.new`);
    expect((await lookups()) - before).toBe(names.length);
  });

  test("a power cut leaves nothing cached", async () => {
    await using fs = await faulty(FILES);
    node.writeFileSync(`${fs.path}/a/new`, "");
    node.appendFileSync(`${fs.path}/a/b/file`, "er");
    node.rmdirSync(`${fs.path}/a/inner`);
    const sizes = () =>
      ["a/new", "a/b/file", "a/inner"].map(
        (name) => node.statSync(`${fs.path}/${name}`, { throwIfNoEntry: false })?.size,
      );
    expect(sizes()).toEqual([0, 5, undefined]);
    await fs.powerCut();
    expect(sizes()).toEqual([undefined, 3, 40]);
    expect(await requestsOfStat(fs)).toBe(0);
  });

  needs("root").test("taking the cache back detaches nothing", async () => {
    await using fs = await faulty(FILES);
    const inner = `${fs.path}/a/inner`;
    run(["mount", "-t", "tmpfs", "-o", "size=4k", "inner", inner]);
    await (await fs.trace()).stop();
    await fs.fault({ op: "stat", path: "other", errno: "EIO" });
    expect([node.statfsSync(inner).blocks, mountsAt(inner).length]).toEqual([1, 1]);
    run(["umount", inner]);
  });
});
