import { describe, expect, test } from "bun:test";
import * as Effect from "effect/Effect";
import { callsOf } from "../../../src/explore/findings/calls.ts";
import { bugOfCrash, bugOfError } from "../../../src/explore/findings/remedies.ts";
import { fewestLosses, firstLossOf } from "../../../src/explore/findings/shrink.ts";
import { Model } from "../../../src/explore/states/model.ts";
import { crashLosing, labelOf, lossesOf, recordOf } from "../../support/records.ts";

const bugOf = (script, losses) => {
  const recording = recordOf(script);
  const crash = crashLosing(new Model("posix", recording), losses);
  return bugOfCrash(recording, crash, [...crash.lost][0]);
};

describe("the remedy for a crash", () => {
  test.each([
    ["create t; write t 4@0; rename t old", "2data 2size", "Call fsync on t before renaming it"],
    ["create t; write t 4@0; link t new", "2data", "Call fsync on t before linking it"],
    ["create t; chmod t; rename t old", "2", "before the attributes"],
    ["write old 4@0; print saved", "1data", "Call fsync on old before reporting success"],
    ["rename d/old d/new; print saved", "1", "Call fsync on the directory d before reporting success"],
    ["create a; print saved", "1", "the top directory"],
    ["write old 4@0; unlink d/old", "1data", "The unlink of d/old can reach the disk before the write of old"],
    ["write old 2@0; write old 2@1024", "1data", "in any order"],
    ["write old 4@4", "1data", "end in zeros"],
    ["truncate old 0", "", "Even a kill leaves the file half written"],
    ["unlink old", "", "remove nothing first"],
    ["rename old new", "", "make the steps one rename"],
    ["print saved", "", "reports success before it has made the change"],
  ])("%s, without %p", (script, losses, remedy) => {
    expect(bugOf(script, losses).remedy).toContain(remedy);
  });
});

test("write-then-rename is advised for a file that is rewritten, and not for a log", () => {
  expect(bugOf("truncate old 0; write old 4@0", "2data").remedy).toContain("rename it over old");
  expect(bugOf("write old 4@4", "1data").remedy).not.toContain("rename");
  expect(bugOf("create a; write a 4@0; fsync a; write a 4@4", "4data").remedy).not.toContain("rename");
});

test("files whose names differ only in numbers and hashes have one bug", () => {
  const keyOf = (name) => bugOf(`create ${name}; write ${name} 4@0; print saved`, "2data").key;
  expect(keyOf("item-17")).toBe(keyOf("item-3fa9"));
  expect(keyOf("item-17")).not.toBe(keyOf("index"));
});

describe("the remedy for an error", () => {
  test.each([
    ["short write old; write old 2@0", "look at its count"],
    ["write old 4@0; fail fsync old; fsync old", "a retry saves nothing"],
    ["write old 4@0; fail close old", "check the result of closing old"],
    ["fail write old; print saved", "check its result"],
  ])("%s", (script, remedy) => {
    const recording = recordOf(script);
    const failed = recording.steps.find(({ failure }) => failure);
    expect(bugOfError(recording, { failed, path: "old", isBeyondHandling: false }).remedy).toContain(remedy);
  });

  test("is a better recovery if stopping at once does not help", () => {
    const recording = recordOf("write old 4@4; fail fsync old");
    const { remedy } = bugOfError(recording, { failed: recording.steps[1], path: "old", isBeyondHandling: true });
    expect(remedy).toMatch(/^Stopping is not enough.*let recovery drop a damaged end/);
  });
});

test("shrinking keeps only the losses that the failure takes", () => {
  const model = new Model("linux", recordOf(Array.from({ length: 9 }, () => "write old 4@0").join(";")));
  const isBad = ({ lost }) => ["3data", "7data"].every((label) => [...lost].map(labelOf).includes(label));
  const complaintOf = (crash) => Effect.succeed(isBad(crash) ? `lost ${crash.lost.size}` : undefined);
  const everything = model.losing(9, () => true);
  const shrunk = Effect.runSync(fewestLosses(model, everything, "lost 9", complaintOf));
  expect([lossesOf(shrunk.crash), shrunk.output, labelOf(firstLossOf(shrunk))]).toEqual([
    "3data 7data",
    "lost 2",
    "3data",
  ]);
});

test("a finding shows the calls around a loss and before the crash, and counts the others", () => {
  const noise = Array.from({ length: 10 }, () => "chmod d").join(";");
  const recording = recordOf(`${noise}; write old 4@4; ${noise}; print saved`);
  const calls = callsOf(recording, crashLosing(new Model("linux", recording), "11data"));
  expect(calls.map(({ fate, detail }) => (fate === "omitted" ? detail : fate)).join()).toBe(
    "7 more,kept,kept,kept,data lost,kept,kept,kept,4 more,kept,kept,kept,done",
  );
});
