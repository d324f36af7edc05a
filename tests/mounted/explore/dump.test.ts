/** A dump must give in each state what it gives at some point of the run with nothing lost. */
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { declines, faulty, finds, passes, rejection, save, testVerdicts } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";

const OLD = "echo old > f";
const TWO = "echo 1 > a; echo 1 > b";
const SAVE = save("f", "new");
const HASTY_SAVE = "echo new > tmp && mv tmp f";
const SAVE_BOTH = `${save("a", 2)} && ${save("b", 2)}`;

const dump = (script, ...flags) => ["--dump", script, ...flags];

needs("fuse").describe("a dump", () => {
  testVerdicts([
    ["shows the line that is lost", OLD, HASTY_SAVE, dump("cat f"), finds("| - old\n")],
    ["must succeed", OLD, HASTY_SAVE, dump("grep . f"), finds("The dump fails")],
    ["may give a version from in between", TWO, SAVE_BOTH, dump("cat a b"), passes("add --atomic")],
    ["may not with --atomic", TWO, SAVE_BOTH, dump("cat a b", "--atomic"), finds("neither old nor new")],
    ["may be old without --durable", OLD, "echo new > t; sync t; mv t f", dump("cat f"), passes("not asked for")],
    ["may not with it", OLD, "echo new > t; sync t; mv t f", dump("cat f", "--durable"), finds("exit   0")],
    ["is compared to its end", OLD, HASTY_SAVE, dump("seq 300000; head -c 99 /dev/zero; cat f; echo"), finds("old")],
    ["is not compared by its stderr", OLD, SAVE, dump("cat f; date +%N >&2", "--durable"), passes()],
    [
      "may write, as recovery does",
      TWO,
      `${save("redo", 2)} && echo 2 > a && echo 2 > b && sync a b && rm redo`,
      dump("if [ -e redo ]; then cp redo a; mv redo b; fi; cat a b", "--atomic"),
      passes(),
    ],
    ["that never changes says so", OLD, save("f", "old"), dump("cat f"), passes("the same in every state")],
  ]);
});

needs("fuse").describe("there is no verdict if the dump", () => {
  testVerdicts([
    ["is unsteady", OLD, SAVE, dump("cat f; date +%N"), declines("differs between two runs")],
    [
      "is unsteady only in between",
      OLD,
      SAVE,
      dump("cat f; [ ! -e tmp ] || date +%N", "--atomic"),
      declines("differs"),
    ],
    ["gives nothing", OLD, SAVE, dump("cat f > /dev/null"), declines("gave nothing")],
    ["never looks", OLD, SAVE, dump("echo fine"), declines("never looked")],
    ["looks only at other files", TWO, save("a", 2), dump("cat b"), declines("that the workload changed")],
    ["never looks after errors", OLD, SAVE, ["errors", ...dump("echo fine")], declines("never looked")],
    ["fails before the workload", "true", SAVE, dump("cat f"), declines("already fails before")],
    ["differs between runs of the workload", OLD, save("f", "$$"), ["errors", ...dump("cat f")], declines("two runs")],
  ]);
});

needs("fuse").describe("a dump in a test", () => {
  const explore = async (script, read, options = {}) => {
    await using fs = await faulty({ f: "old\n" });
    return await fs.exploreCrashes({
      async workload({ mark }) {
        await Bun.$`sh -c ${script}`.cwd(fs.path);
        if (options.marks) await mark("saved");
      },
      dump: read && (() => read(readFileSync(`${fs.path}/f`))),
      durable: options.durable,
    });
  };

  test("may return any data, and shows where it differs", async () => {
    const read = async (bytes) => ({ files: new Map([["f", bytes]]) });
    expect((await explore(SAVE, read, { durable: true })).findings).toEqual([]);
    expect((await rejection(explore(HASTY_SAVE, read))).message).toContain('"old\\n"');
  });

  test.each([
    ["is held to the marks", String],
    ["can be left out, and the files are then held to them", undefined],
  ])("%s", async (_, read) => {
    const unsynced = "echo new > t; sync t; mv t f";
    expect((await explore(unsynced, read)).findings).toEqual([]);
    expect(await rejection(explore(unsynced, read, { marks: true }))).toMatchObject({ code: "MEMFSD_CHECK_FAILED" });
  });

  test("that hides its data is no verdict", async () => {
    const { code, message } = await rejection(explore(HASTY_SAVE, (bytes) => [Promise.resolve(bytes)]));
    expect([code, message]).toEqual(["MEMFSD_NO_VERDICT", expect.stringContaining("dump[0] is a promise")]);
  });
});
