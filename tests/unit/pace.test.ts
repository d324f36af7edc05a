import { expect, test } from "bun:test";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as TestClock from "effect/testing/TestClock";
import { Pace } from "../../src/faults/pace.ts";

const FREE = { latencyMs: [0, 0], bytesPerSecond: Infinity, callsPerSecond: Infinity };

/** Runs clients side by side on a clock of their own. Each gets `call`, which returns the time at which it ends. */
const simulate = (speed, clients, { seed = 0, lateMs = 0 } = {}) =>
  Effect.gen(function* () {
    const clock = yield* TestClock.make();
    const sleep = (time) => Effect.andThen(clock.sleep(time), Effect.sleep(lateMs));
    const paceClock = { monotonicTimeNanosUnsafe: () => clock.monotonicTimeNanosUnsafe(), sleep };
    const pace = new Pace({ ...FREE, ...speed }, seed);
    const call = (bytes = 0) => Effect.andThen(pace.wait(paceClock, bytes), clock.currentTimeMillis);
    const all = Effect.forEach(clients, (client) => client(call), { concurrency: "unbounded" });
    const fiber = yield* Effect.forkChild(Effect.provideService(all, Clock.Clock, clock));
    while (fiber.pollUnsafe() === undefined) {
      for (let turn = 0; turn < 4; turn++) yield* Effect.yieldNow;
      yield* clock.adjust(1);
    }
    return yield* Fiber.join(fiber);
  }).pipe(Effect.scoped, Effect.runPromise);

const once =
  (bytes, atMs = 0) =>
  (call) =>
    Effect.delay(call(bytes), atMs);
const repeating =
  (count, bytes, pauseMs = 0) =>
  (call) =>
    Effect.replicateEffect(Effect.delay(call(bytes), pauseMs), count);

test("calls share a bandwidth, first come first served", async () => {
  const ends = await simulate({ bytesPerSecond: 1000 }, [once(100), once(10, 20), once(50, 10), once(1, 100)]);
  expect(ends).toEqual([100, 160, 150, 161]);
});

test("a call that moves no bytes does not queue for a bandwidth", async () => {
  expect(await simulate({ bytesPerSecond: 1000 }, [once(100), once(0, 10)])).toEqual([100, 10]);
});

test("a turn lasts as long as the tighter limit asks", async () => {
  const ends = await simulate({ bytesPerSecond: 1000, callsPerSecond: 100 }, [once(1), once(50), once(0)]);
  expect(ends).toEqual([10, 60, 70]);
});

test("eight clients get equal shares of a rate", async () => {
  const ends = await simulate({ callsPerSecond: 200 }, Array(8).fill(repeating(5)));
  expect(ends).toEqual(ends.map((_, client) => [1, 9, 17, 25, 33].map((turn) => 5 * (turn + client))));
});

test("late wake-ups and a client's turnaround do not add up", async () => {
  const [ends] = await simulate({ callsPerSecond: 200 }, [repeating(50, 0, 1)], { lateMs: 2 });
  expect(ends.at(-1)).toBe(1 + 50 * 5 + 2);
});

test("idling earns no burst", async () => {
  const ends = await simulate({ callsPerSecond: 100 }, [once(0), once(0, 200), once(0, 200)]);
  expect(ends).toEqual([10, 210, 220]);
});

test("a caller that leaves gives up its turn, begun or not", async () => {
  const leaving = (atMs) => (call) => Effect.asVoid(Effect.timeoutOption(call(1000), atMs));
  const ends = await simulate({ bytesPerSecond: 1000 }, [leaving(30), leaving(10), once(5, 1)]);
  expect(ends.at(-1)).toBe(35);
});

test("latencies run side by side, and beside the queue", async () => {
  const ends = await simulate({ latencyMs: [25, 25], callsPerSecond: 100 }, Array(4).fill(once(0)));
  expect(ends).toEqual([25, 25, 30, 40]);
});

test("a range of latencies is even, and repeats under its seed", async () => {
  const draw = (seed) => simulate({ latencyMs: [10, 50] }, Array(400).fill(once(0)), { seed });
  const ends = await draw(1);
  expect(Math.min(...ends)).toBeWithin(10, 12);
  expect(Math.max(...ends)).toBeWithin(49, 51);
  for (const from of [10, 20, 30, 40]) {
    expect(ends.filter((end) => end > from && end <= from + 10).length).toBeWithin(75, 125);
  }
  expect(await draw(1)).toEqual(ends);
  expect(await draw(2)).not.toEqual(ends);
});
