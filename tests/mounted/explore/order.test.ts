/** Stores through mappings and answers to clients send no request, yet must have their place in the record. */
import { expect, test } from "bun:test";
import * as node from "node:fs";
import { scratchDirectory } from "../../support/cli.ts";
import { exploreScripts, faulty, fsync, rejection } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";

/** The source of a function that changes `f` through a mapping, before or after its undo log is durable. */
const storeWithUndoLog = (directory, isEarly) => {
  const { writeFileSync, openSync, fsyncSync, closeSync } = require("node:fs");
  const page = Bun.mmap(`${directory}/f`);
  if (isEarly) page.set(Buffer.from("new"));
  const undo = openSync(`${directory}/undo`, "w");
  writeFileSync(undo, "old");
  fsyncSync(undo);
  closeSync(undo);
  page.set(Buffer.from("new"));
};

needs("fuse").describe("a store before its undo log is synced", () => {
  test.each([
    ["is found in a script", true, 1],
    ["is not made up", false, 0],
  ])("%s", async (_, isEarly, status) => {
    await using fs = await faulty({ f: "old" });
    using outside = scratchDirectory();
    await Bun.write(`${outside.path}/save.js`, `(${storeWithUndoLog})(".", ${isEarly})`);
    const workload = `${process.execPath} ${outside.path}/save.js`;
    expect(await exploreScripts("crashes", fs, workload, "grep -qs old f undo")).toMatchObject({ status });
  });

  test("is found in a test, and its twin passes", async () => {
    const explore = async (isEarly) => {
      await using fs = await faulty({ f: "old" });
      const check = async () => expect(Object.values(await fs.tree())).toContain("old");
      return await fs.exploreCrashes({ workload: () => storeWithUndoLog(fs.path, isEarly), check });
    };
    expect((await explore(false)).isComplete).toBe(true);
    expect((await rejection(explore(true))).findings[0].remedy).toContain("A store to f");
  });
});

needs("fuse").test("the remedy for an unsynced mapping is msync", async () => {
  await using fs = await faulty({ f: "old", g: "" });
  const { report } = await rejection(
    fs.exploreCrashes({
      async workload({ mark }) {
        Bun.mmap(`${fs.path}/f`).set(Buffer.from("new"));
        fsync(`${fs.path}/g`);
        await mark("saved");
      },
      check: ({ marks }) => marks.length === 0 || node.readFileSync(`${fs.path}/f`, "utf8") === "new",
    }),
  );
  expect(report.findings[0].remedy).toContain("Call msync");
  expect(report.cure).toMatchObject({ result: "cured", syncs: [{ op: "msync", path: "f" }] });
});

needs("fuse").describe("a server whose client prints its answer a moment later", () => {
  const CLIENT = "{ read -r answer; sleep 0.005; echo saved; }";
  const WRITE = "printf new 1<> f";
  test.each([
    ["is caught if it answers before its fsync", `{ ${WRITE}; echo ok; sync f; } | ${CLIENT}`, 1],
    ["passes if it answers afterwards", `{ ${WRITE}; sync f; echo ok; } | ${CLIENT}`, 0],
  ])("%s", async (_, workload, status) => {
    await using fs = await faulty({ f: "old" });
    const check = "cat f; ! grep -q saved || grep -q new f";
    expect(await exploreScripts("crashes", fs, workload, check)).toMatchObject({ status });
  });
});
