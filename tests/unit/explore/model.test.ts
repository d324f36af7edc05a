import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { Model } from "../../../src/explore/states/model.ts";
import { anyOf, holds } from "../../support/fuzzing.ts";
import { crashLosing, labelOf, lossesOf, recordOf, subsetsOf } from "../../support/records.ts";
import { allowedLosses } from "./reference-model.ts";

const pendingAtEnd = (name, script) => {
  const recording = recordOf(script);
  return [...new Model(name, recording).pendingAt(recording.steps.length)].map(labelOf).join(" ");
};

describe("what is still pending at the end", () => {
  test.each([
    // The steps, then the pending changes under linux and under posix.
    ["write old 4@4", "1data 1size", "1data 1size"],
    ["write old 4@4; fsync old", "", ""],
    ["chmod old; write old 4@0; fdatasync old", "1", "1"],
    ["chmod old; fsync old", "", ""],
    ["create a; write a 4@0; fsync a", "", "1"],
    ["create a; write a 4@0; fsync .", "2data 2size", "2data 2size"],
    ["mkdir x; create x/a; fsync x/a", "", "1 2"],
    ["create a; rename a b; fsync b", "", "1 2"],
    ["create a; fsync a; rename a b; fsync b", "3", "1 3"],
    ["rename old e/new; fsync e", "", ""],
    ["mkdir x; rename old x/new; fsync x", "", "1 2"],
    ["create a; chmod old; write d/old 4@0; sync", "", ""],
    ["create a; write a 4@0; unlink a; fsync .", "", ""],
    ["write old 4@0; fail fsync old; fsync old", "1data", "1data"],
    ["write old 4@0; fail close old; fsync old", "", "1data"],
  ])("%s", (script, linux, posix) => {
    expect(pendingAtEnd("linux", script)).toBe(linux);
    expect(pendingAtEnd("posix", script)).toBe(posix);
  });
});

describe("what is lost with a change", () => {
  test.each([
    // The steps, the chosen change, then all that is lost under linux and under posix.
    ["create a; write a 4@0; rename a old", "2data", "2data", "2data"],
    ["create a; write a 4@0; rename a old", "1", "1 3", "1 3"],
    ["create a; create b", "1", "1 2", "1"],
    ["chmod old; chmod old", "1", "1 2", "1 2"],
    ["truncate old 0; write old 2@0", "1", "1 2data 2size", "1 2data 2size"],
    ["truncate old 2; write old 1@0", "1", "1", "1"],
    ["unlink d/old; rmdir d", "1", "1 2", "1 2"],
    ["mkdir x; rename old x/new", "1", "1 2", "1 2"],
    ["unlink d/old; rename old new; fsync new", "1", "1", "1"],
  ])("%s, without %s", (script, chosen, linux, posix) => {
    expect(lossesOf(crashLosing(new Model("linux", recordOf(script)), chosen))).toBe(linux);
    expect(lossesOf(crashLosing(new Model("posix", recordOf(script)), chosen))).toBe(posix);
  });
});

test("linux does not allow a state in which a later name overtakes an earlier one", () => {
  const recording = recordOf("create a; create b");
  const posix = new Model("posix", recording);
  const linux = new Model("linux", recording);
  expect(linux.allows(crashLosing(posix, "1"))).toBe(false);
  expect(linux.allows(crashLosing(posix, "2"))).toBe(true);
});

test("an earlier point can be asked for after a later one", () => {
  const model = new Model("linux", recordOf("write old 4@0; fsync old; chmod old"));
  const pendingAt = (point) => [...model.pendingAt(point)].map(labelOf);
  expect([3, 1, 2, 0].map(pendingAt)).toEqual([["3"], ["1data"], [], []]);
});

const file = anyOf("old", "d/old", "a", "d/a");
const line = fc.oneof(
  fc.tuple(anyOf("create"), anyOf("a", "d/a")),
  fc.tuple(anyOf("unlink", "chmod", "fsync", "fdatasync"), file),
  fc.tuple(anyOf("rename"), file, file),
  fc.tuple(anyOf("write"), file, anyOf("2@0", "4@4", "4@8192")),
  fc.tuple(anyOf("truncate"), file, anyOf("0", "2", "9000")),
  anyOf(["fsync", "."], ["fsync", "d"], ["sync"]),
);

/** The lines that can be carried out, for as long as there are few enough changes to try every subset. */
const smallRecordOf = (lines) => {
  const valid = ["print start"];
  for (const words of lines) {
    try {
      const { changes } = recordOf([...valid, words.join(" ")].join(";"));
      const replaces = words[0] === "create" && changes.at(-1).rebindings[0].before !== undefined;
      if (changes.length <= 7 && words[1] !== words[2] && !replaces) valid.push(words.join(" "));
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
    }
  }
  // The model leaves out the losses in files that are deleted for good, which no state can show.
  return { ...recordOf(valid.join(";")), namelessAtEnd: new Set() };
};

holds(
  "the model allows exactly the subsets that a plain reference does",
  { runs: 300, shares: { allowed: 0.1, forbidden: 0.3 } },
  fc.tuple(anyOf("linux", "posix"), fc.array(line, { minLength: 8, maxLength: 14 })),
  ([name, lines], count) => {
    const recording = smallRecordOf(lines);
    const model = new Model(name, recording);
    for (let point = 0; point <= recording.steps.length; point++) {
      const subsets = subsetsOf(recording.changes.filter(({ step }) => step.index < point));
      const made = subsets.map((chosen) => lossesOf(model.losing(point, (change) => chosen.includes(change))));
      const expected = allowedLosses(name, recording, point).map((lost) => lossesOf({ lost }));
      expect(new Set(made)).toEqual(new Set(expected));
      for (const lost of subsets) {
        const isAllowed = expected.includes(lossesOf({ lost }));
        expect(model.allows({ point, lost: new Set(lost) })).toBe(isAllowed);
        count(isAllowed ? "allowed" : "forbidden");
      }
    }
  },
);
