import { describe, expect, test } from "bun:test";
import * as Effect from "effect/Effect";
import { orderInjections } from "../../../src/explore/order/injections.ts";
import { shapesOf } from "../../../src/explore/order/shapes.ts";
import { Sweeps } from "../../../src/explore/order/sweeps.ts";
import { basicCandidates, furtherCandidates } from "../../../src/explore/states/candidates.ts";
import { Model } from "../../../src/explore/states/model.ts";
import { seededRandom } from "../../../src/support/random.ts";
import { lossesOf, recordOf } from "../../support/records.ts";

const rounds = (count, round) => Array.from({ length: count }, (_, number) => round(number)).join(";");
const modelOf = (script) => new Model("linux", recordOf(script));
const shapesIn = (script, seed = 0) => Effect.runPromise(shapesOf(modelOf(script), seededRandom(seed)));

/** Names of letters alone, in which no pattern can be seen. */
const randomName = (number) => `x${[...String(number * 7919)].map((digit) => "ghijklmnop"[digit]).join("")}`;

describe("shapes", () => {
  test.each([
    ["synced appends", (number) => `write old 4@${4 * number}; fsync old; print saved ${number}`],
    ["unsynced appends", (number) => `write old 4@${4 * number}`],
    ["numbered files", (number) => `create f${number}; write f${number} 4@0`],
    ["files with random names", (number) => `create ${randomName(number)}; write ${randomName(number)} 4@0`],
    ["lines of random words", (number) => `write old 4@0; print ${randomName(number)}`],
  ])("of %s are as many for 500 as for 50", async (_, round) => {
    expect((await shapesIn(rounds(500, round))).length).toBe((await shapesIn(rounds(50, round))).length);
  });

  test.each([0, 1, 2])("begin with all lost after the one promise that lacks its sync, with seed %d", async (seed) => {
    const script = rounds(
      200,
      (number) => `write old 4@0; ${number === 137 ? "" : "fsync old;"} print saved ${number}`,
    );
    const [first] = await shapesIn(script, seed);
    expect(lossesOf(first.crash())).toBe(`${137 * 3 + 1}data`);
  });

  test("include a file that is treated unlike a thousand others, whatever their names", async () => {
    const save = (name, sync) => `create t; write t 4@0; ${sync} rename t ${name}; fsync .`;
    const script = rounds(1000, (number) => save(randomName(number), number === 600 ? "" : "fsync t;"));
    const losses = (await shapesIn(script)).map(({ crash }) => crash()).filter(({ point }) => point === 600 * 5 + 3);
    expect(losses.map(lossesOf)).toContain("3002data 3002size");
  });
});

describe("sweeps", () => {
  const script = rounds(12, (number) => `create f${number}; write f${number} 1500@0; print saved`);
  const textOf = (crash) =>
    `${crash.point} ${lossesOf(crash)} ${crash.tear?.start} ${crash.tear?.end} ${crash.tear?.isCutShort}`;

  test.each([1, 7, 100, Number.POSITIVE_INFINITY])("of %d candidates take each exactly once", async (size) => {
    const model = modelOf(script);
    const all = [];
    for (let point = 0; point <= model.recording.steps.length; point++) {
      for (const { count, at } of [basicCandidates(model, point), furtherCandidates(model, point)]) {
        for (let index = 0; index < count; index++) all.push(at(index));
      }
    }
    const sweeps = await Effect.runPromise(Sweeps.of(model, seededRandom(1)));
    const swept = [];
    while (!sweeps.isDone) swept.push(...sweeps.next(size));
    expect(swept).toHaveLength(sweeps.total);
    expect(swept.filter(Boolean).map(textOf).sort()).toEqual(all.filter(Boolean).map(textOf).sort());
  });

  test("reach each third of the run with the first", async () => {
    const sweeps = await Effect.runPromise(Sweeps.of(modelOf(script), seededRandom(1)));
    const thirds = [...sweeps.next(40)].flatMap((crash) => (crash ? Math.min(2, Math.floor(crash.point / 12)) : []));
    expect(new Set(thirds).size).toBe(3);
  });
});

test("the one call that is unlike the others is made to fail before any repeat", () => {
  const round = (number) => ["write", "fsync"].map((op) => ({ op, path: number === 137 ? "index" : "log", length: 1 }));
  const calls = Array.from({ length: 200 }, (_, number) => round(number)).flat();
  const { injections, shapeCount } = orderInjections(calls, seededRandom(0));
  expect(shapeCount).toBeLessThan(15);
  expect(injections.slice(0, 5)).toContainEqual({ index: 274, trouble: "EIO", lasts: false });
  expect(new Set(injections.map(({ index, trouble }) => `${index} ${trouble}`)).size).toBe(800);
});
