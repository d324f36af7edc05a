import { expect, test } from "bun:test";
import { neverRepeating } from "../../ffi/clock.ts";

test("a clock that stands still moves on by nanoseconds, and can be set back", () => {
  const readings = [5, 5, 5, 999_999_999, 999_999_999, 2].map((nanoseconds) => ({ seconds: 1n, nanoseconds }));
  const clock = neverRepeating(() => readings.shift());
  const times = Array.from({ length: readings.length }, clock);
  expect(times.map(({ seconds, nanoseconds }) => Number(seconds) * 1e9 + nanoseconds)).toEqual([
    1e9 + 5,
    1e9 + 6,
    1e9 + 7,
    2e9 - 1,
    2e9,
    1e9 + 2,
  ]);
});
