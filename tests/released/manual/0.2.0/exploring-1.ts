import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { mount } from "memfsd/test";

const explore = async (kind: "exploreCrashes" | "exploreErrors", save: string) => {
  await using fs = await mount({ faults: true, files: { notes: "old\n" } });
  return await fs[kind]({
    async workload({ mark }) {
      await Bun.$`sh -c ${save}`.cwd(fs.path).quiet();
      await mark("saved");
    },
    check({ marks }) {
      const allowed = marks.includes("saved") ? ["new\n"] : ["old\n", "new\n"];
      expect(readFileSync(`${fs.path}/notes`, "utf8")).toBeOneOf(allowed);
    },
  });
};

test("write-then-rename survives every crash with both fsyncs", async () => {
  const report = await explore("exploreCrashes", "echo new > tmp && sync tmp && mv tmp notes && sync .");
  expect(report.isComplete).toBe(true);
});

test("without the first, a crash can keep the rename and lose the data", async () => {
  const { findings } = await explore("exploreCrashes", "echo new > tmp && mv tmp notes && sync .").catch((e) => e);
  expect(findings[0].calls).toContainEqual(expect.objectContaining({ op: "write", fate: "lost" }));
});

test("retrying a failed fsync saves nothing", async () => {
  const save = "echo new > tmp && { sync tmp || sync tmp; } && mv tmp notes && sync .";
  const { findings } = await explore("exploreErrors", save).catch((e) => e);
  expect(findings[0].calls).toContainEqual(expect.objectContaining({ op: "fsync", fate: "failed" }));
});
