/** The less common calls of a workload or a check. */
import { expect, test } from "bun:test";
import * as node from "node:fs";
import { runCommand } from "../../support/cli.ts";
import { describeTree, faulty, fsync, rejection } from "../../support/exploring.ts";
import { O_TMPFILE, open, RENAME, rename } from "../../support/files.ts";
import { needs } from "../../support/requirements.ts";
import { AT_FDCWD, must, sys } from "../../support/syscalls.ts";

const { O_DSYNC, O_RDWR } = node.constants;
const AT_SYMLINK_FOLLOW = 0x400;

/** What `look` gives in the states of all points. The tree and the memory must then be as before. */
const statesOf = async (files, workload, look = describeTree) => {
  await using fs = await faulty(files);
  const before = await fs.tree({ times: true, modes: true });
  const states = new Set();
  await fs.exploreCrashes({ workload: () => workload(fs.path), check: () => states.add(look(fs.path)) });
  expect(await fs.tree({ times: true, modes: true })).toEqual(before);
  expect((await fs.status()).snapshots.bytes.used).toBe(0);
  return [...states].sort();
};

needs("fuse").describe("exploring", () => {
  test("tears a write to a file that is open with O_DSYNC", async () => {
    const states = await statesOf({ a: "o".repeat(1024) }, (root) => {
      using file = open(`${root}/a`, O_RDWR | O_DSYNC);
      node.writeSync(file.fd, "n".repeat(1024));
    });
    expect(states).toEqual(["a=n*1024,", "a=n*512,o*512,", "a=o*1024,", "a=o*512,n*512,"]);
  });

  test.each([
    [false, ["", "a=", "a=000", "a=new"]],
    [true, ["", "a=new"]],
  ])("follows an O_TMPFILE that gets a name (synced: %p)", async (isSynced, expected) => {
    const states = await statesOf({}, (root) => {
      using file = open(root, O_TMPFILE | O_RDWR);
      node.writeSync(file.fd, "new");
      if (isSynced) node.fsyncSync(file.fd);
      must(sys.linkat(AT_FDCWD, `/proc/self/fd/${file.fd}`, AT_FDCWD, `${root}/a`, AT_SYMLINK_FOLLOW));
    });
    expect(states).toEqual(expected);
  });

  test("exchanges two names at once", async () => {
    const states = await statesOf({ "d/a": "file", "e/b/c": "deep" }, (root) =>
      must(rename(`${root}/d/a`, `${root}/e/b`, RENAME.EXCHANGE)),
    );
    expect(states).toEqual(["d/ d/a/ d/a/c=deep e/ e/b=file", "d/ d/a=file e/ e/b/ e/b/c=deep"]);
  });

  test("records a copy that the kernel makes", async () => {
    const states = await statesOf({ a: "old" }, (root) => {
      node.copyFileSync(`${root}/a`, `${root}/b`);
      fsync(`${root}/b`);
    });
    expect(states).toEqual(expect.arrayContaining(["a=old", "a=old b=", "a=old b=old"]));
  });

  test("fails the writes of a copy that the kernel makes", async () => {
    await using fs = await faulty({ a: "old" });
    const copying = (script) => ({
      workload: async () => expect((await runCommand(["sh", "-c", script], { cwd: fs.path })).status).toBe(0),
      check: () => expect(describeTree(fs.path)).not.toMatch(/b=(?!old)/),
    });
    expect(await fs.exploreErrors(copying("cp a t && sync t && mv t b"))).toMatchObject({ isComplete: true });
    const { findings } = await rejection(fs.exploreErrors(copying("cp a t; sync t && mv t b")));
    expect(findings.map(({ remedy }) => remedy)).toContainEqual(expect.stringContaining("The write of t can fail"));
  });

  test("loses all the small writes to one file, and keeps those to the others", async () => {
    const states = await statesOf({ a: "", b: "", c: "" }, (root) => {
      for (const name of "aabbcc") node.appendFileSync(`${root}/${name}`, "x");
    });
    expect(states).toEqual(expect.arrayContaining(["a=xx b= c=xx", "a=xx b=00 c=xx", "a= b= c=xx"]));
  });

  test("changes a directory's time with its names", async () => {
    const states = await statesOf(
      { d: { type: "directory" } },
      (root) => [node.utimesSync(`${root}/d`, 1, 1), fsync(`${root}/d`), node.mkdirSync(`${root}/d/e`)],
      (root) => `${describeTree(root)} ${node.statSync(`${root}/d`).mtimeMs === 1000 ? "set" : "recent"}`,
    );
    expect(states).toEqual(["d/ d/e/ recent", "d/ recent", "d/ set"]);
  });

  test("lets no store of a check reach the next state", async () => {
    const mappings = [];
    const states = await statesOf(
      { a: "old" },
      (root) => node.writeFileSync(`${root}/b`, "new"),
      (root) => {
        const text = node.readFileSync(`${root}/a`, "utf8");
        mappings.push(Bun.mmap(`${root}/a`).fill(120));
        return text;
      },
    );
    expect([states, mappings.length]).toEqual([["old"], 4]);
  });
});
