/** Exactly which states each model gives. A `+` marks a hard link, and a `!` the mode 0600. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import * as node from "node:fs";
import * as fc from "fast-check";
import { runCommand } from "../../support/cli.ts";
import { describeTree, faulty, fsync } from "../../support/exploring.ts";
import { anyOf, holds } from "../../support/fuzzing.ts";
import { BINARY } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const FILES = { a: "old", d: { type: "directory" } };

needs("fuse").describe("the states after a workload has ended", () => {
  let fs: Awaited<ReturnType<typeof faulty>>;
  beforeAll(async () => {
    fs = await faulty(FILES);
  });
  afterAll(() => fs.unmount());

  const statesAfter = async (script, model) => {
    const states = [];
    await fs.exploreCrashes({
      model,
      async workload({ mark }) {
        const env = { ...process.env, BINARY };
        expect(await runCommand(["bash", "-ec", `umask 022; ${script}`], { cwd: fs.path, env })).toMatchObject({
          status: 0,
        });
        await mark("done");
      },
      check: ({ marks }) => marks.length > 0 && states.push(describeTree(fs.path)),
    });
    return states.sort();
  };

  test.each([
    // The script, the states under linux, and those that posix adds.
    ["printf new > a", ["a=old d/", "a= d/", "a=000 d/", "a=new d/"], []],
    ["printf new > a; sync a", ["a=new d/"], []],
    ["printf new > a; sync -d a", ["a=new d/"], []],
    ["printf er >> a", ["a=old d/", "a=old00 d/", "a=older d/"], []],
    ["printf er | dd of=a oflag=append,dsync conv=notrunc", ["a=older d/"], []],
    ["chmod 600 a; sync -d a", ["a=old d/", "a!=old d/"], []],
    ["chmod 600 a; sync a", ["a!=old d/"], []],
    ["printf new > d/b; sync d/b", ["a=old d/ d/b=new"], ["a=old d/"]],
    ["printf new > d/b; sync d", ["a=old d/ d/b=", "a=old d/ d/b=000", "a=old d/ d/b=new"], []],
    ["mkdir d/e; printf new > d/e/b; sync d/e/b d/e", ["a=old d/ d/e/ d/e/b=new"], ["a=old d/"]],
    ["printf new > t; sync t; mv t a", ["a=old d/ t=new", "a=new d/"], ["a=old d/"]],
    ["printf new > t; sync t; mv t a; sync .", ["a=new d/"], []],
    ["mv a d/a; sync d", ["d/ d/a=old"], []],
    ["mv a d/a; sync .", ["d/ d/a=old"], []],
    ["ln a d/b; rm a", ["a=old d/", "a+=old d/ d/b+=old", "d/ d/b=old"], ["d/"]],
    ["chmod 600 a; mv a b", ["a=old d/", "a!=old d/", "b!=old d/"], ["b=old d/"]],
    ["mkdir e; mv a e/a; sync e", ["d/ e/ e/a=old"], ["a=old d/"]],
    ["rm a; : > b; sync b", ["a=old b= d/", "b= d/"], ["a=old d/", "d/"]],
    ["printf new > t; mv t d/b; sync d/b", ["a=old d/ d/b=new"], ["a=old d/", "a=old d/ t=new"]],
    ["truncate -s 2 a; printf n 1<> a", ["a=old d/", "a=ol d/", "a=nl d/", "a=nl0 d/"], []],
    ["rmdir d; mv a b; sync b", ["a=old d/", "a=old", "b=old", "b=old d/"], []],
    ['printf new > a; rmdir d; "$BINARY" sync .', ["a=new"], []],
    [
      "head -c 1024 /dev/zero | tr '\\0' o > a; sync a; head -c 1024 /dev/zero | tr '\\0' n 1<> a",
      ["a=o*1024, d/", "a=n*512,o*512, d/", "a=o*512,n*512, d/", "a=n*1024, d/"],
      [],
    ],
  ])("%s", async (script, linux, more) => {
    expect(await statesAfter(script, "linux")).toEqual(linux.toSorted());
    expect(await statesAfter(script, "posix")).toEqual([...linux, ...more].sort());
    expect(await fs.tree()).toEqual(FILES);
  });
});

needs("fuse").describe("random workloads", () => {
  let fs: Awaited<ReturnType<typeof faulty>>;
  beforeAll(async () => {
    fs = await faulty({ a: "old", "d/a": "o".repeat(9000), "d/e/b": "deep" });
    node.linkSync(`${fs.path}/a`, `${fs.path}/d/b`);
  });
  afterAll(() => fs.unmount());

  const CALLS = {
    write: (path, _, size) => node.writeFileSync(path, "w".repeat(size)),
    append: (path, _, size) => node.appendFileSync(path, "p".repeat(size)),
    truncate: (path, _, size) => node.truncateSync(path, size),
    rename: (path, to) => node.renameSync(path, to),
    link: (path, to) => node.linkSync(path, to),
    unlink: (path) => node.unlinkSync(path),
    mkdir: (path) => node.mkdirSync(path),
    rmdir: (path) => node.rmdirSync(path),
    fsync,
  };
  const path = anyOf("a", "b", "d", "e", "d/a", "d/b", "d/e", "e/a", "e/d", "d/e/b", ".");
  const call = fc.tuple(anyOf("rename", "rename", ...Object.keys(CALLS)), path, path, anyOf(0, 3, 700, 12_000));

  holds(
    "meet every tree that they passed through, and leave the first",
    { runs: 25, shares: { done: 0.3 } },
    fc.tuple(anyOf("linux", "posix"), fc.array(call, { minLength: 8, maxLength: 12 })),
    async ([model, calls], count) => {
      const before = await fs.tree({ times: true, modes: true });
      const passed = [];
      const met = [];
      const report = await fs.exploreCrashes({
        model,
        async workload({ mark }) {
          // A workload of which every call is refused would get no verdict.
          node.utimesSync(fs.path, 1, 1);
          for (const [name, from, to, size] of calls) {
            const isDone = await Promise.try(() => CALLS[name](`${fs.path}/${from}`, `${fs.path}/${to}`, size)).then(
              () => true,
              () => false,
            );
            count(isDone ? "done" : "refused");
            passed.push(describeTree(fs.path));
          }
          await fs.sync();
          await mark("synced");
        },
        check({ marks }) {
          const tree = describeTree(fs.path);
          if (marks.length > 0) expect(tree).toBe(passed.at(-1));
          else met.push(tree);
          // As recovery might.
          node.rmSync(`${fs.path}/d`, { recursive: true, force: true });
          node.writeFileSync(`${fs.path}/recovered`, "", { flag: "wx" });
        },
      });
      expect(report.isComplete).toBe(true);
      expect(met).toEqual(expect.arrayContaining(passed));
      expect(await fs.tree({ times: true, modes: true })).toEqual(before);
      expect((await fs.status()).snapshots.bytes.used).toBe(0);
    },
  );
});
