import { expect, test } from "bun:test";
import { basicCandidates, furtherCandidates } from "../../../src/explore/states/candidates.ts";
import { Model } from "../../../src/explore/states/model.ts";
import { lossesOf, recordOf } from "../../support/records.ts";

/** The crashes that are tried at a point, by default the last. */
const crashesOf = (script, point) => {
  const recording = recordOf(script);
  const model = new Model("linux", recording);
  return [basicCandidates, furtherCandidates].flatMap((candidatesAt) => {
    const { count, at } = candidatesAt(model, point ?? recording.steps.length);
    return Array.from({ length: count }, (_, index) => at(index) ?? []).flat();
  });
};

const lossesAtEnd = (script) => [...new Set(crashesOf(script).map(lossesOf))];

const tearsOf = (script, point) =>
  crashesOf(script, point).flatMap(({ tear }) =>
    tear ? `${tear.start}-${tear.end}${tear.isCutShort ? " cut" : ""}` : [],
  );

test("with nothing pending, there is one state", () => {
  expect(crashesOf("write old 4@0; fsync old").map(lossesOf)).toEqual(["-"]);
});

test("the first state of a point loses nothing", () => {
  expect(lossesAtEnd("write old 4@4")[0]).toBe("-");
});

test("with few pending changes, every combination that the model allows is tried", () => {
  expect(lossesAtEnd("create a; write a 4@0; rename a old").sort()).toEqual([
    "-",
    "1 2data 2size 3",
    "1 2data 3",
    "1 2size 3",
    "1 3",
    "2data",
    "2data 2size",
    "2data 2size 3",
    "2data 3",
    "2size",
    "2size 3",
    "3",
  ]);
});

const MANY = "write old 4@4; write d/old 4@4; write old 4@8; write d/old 4@8; chmod old";

test.each([
  ["everything", "1data 1size 2data 2size 3data 3size 4data 4size 5"],
  ["all writes", "1data 1size 2data 2size 3data 3size 4data 4size"],
  ["all data", "1data 2data 3data 4data"],
  ["all but the writes", "5"],
  ["one call", "2data 2size"],
  ["one change", "3size"],
  ["the writes to one file from some call on", "2size 4data 4size"],
  ["the data of one file", "2data 4data"],
  ["the writes to all files but one", "1data 1size 3data 3size"],
  ["all writes but one", "1data 1size 2data 2size 4data 4size"],
])("with many, one state loses %s", (_, losses) => {
  expect(lossesAtEnd(MANY)).toContain(losses);
});

test("with many, two unrelated losses are not tried", () => {
  expect(lossesAtEnd(MANY)).not.toContain("1data 4size");
});

test("everything since some call is lost only after output, since an earlier point has that state", () => {
  const losses = "3data 3size 4data 4size 5";
  expect(lossesAtEnd(MANY)).not.toContain(losses);
  expect(lossesAtEnd(`${MANY}; print saved`)).toContain(losses);
});

test("a short write is torn at each sector, and can stop short if it grows the file", () => {
  expect(tearsOf("write old 1024@0")).toEqual(["512-1024 cut", "512-1024", "0-512"]);
  expect(tearsOf("truncate old 9000; write old 1536@0")).toEqual([
    "512-1536",
    "0-512",
    "512-1024",
    "1024-1536",
    "0-1024",
  ]);
  expect(tearsOf("write old 512@0")).toEqual([]);
});

test("a long write is torn at its outer sectors, its outer blocks and its middle", () => {
  const starts = tearsOf("write old 16384@0").flatMap((tear) => /^(\d+)-\d+ cut/.exec(tear)?.[1] ?? []);
  expect(starts).toEqual(["512", "4096", "8192", "12288", "15872"]);
});

test("a write is torn as it happens, and again right before its sync", () => {
  const script = "write old 1024@0; chmod d; chmod e; fsync old";
  expect([1, 2, 3, 4].map((point) => tearsOf(script, point).length)).toEqual([3, 0, 3, 0]);
});

test("of many stores to one page, the last is lost or all are, so that a run has no more states at its end", () => {
  const lossesAfter = (count) => {
    const recording = recordOf(`write d/old 4@0; ${Array(count).fill("write old 4@0").join(";")}`);
    for (const step of recording.steps.slice(1)) step.isMapped = true;
    const { count: candidates, at } = furtherCandidates(new Model("linux", recording), count + 1);
    return Array.from({ length: candidates }, (_, index) => at(index) ?? [])
      .flat()
      .map(lossesOf);
  };
  expect(lossesAfter(5)).toContainValues(["6data", "2data 3data 4data 5data 6data"]);
  expect(lossesAfter(50)).toHaveLength(lossesAfter(5).length);
});
