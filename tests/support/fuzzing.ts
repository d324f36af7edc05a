/** Property tests: seeded and quick, unless FUZZ_RUNS and FUZZ_SEED ask for a longer search. */
import { expect, test } from "bun:test";
import * as fc from "fast-check";

const { FUZZ_RUNS, FUZZ_SEED = 1 } = process.env;
const TIMEOUT_MS = FUZZ_RUNS === undefined ? 60_000 : 2 ** 31 - 1;

/**
 * Declares a test that runs `check(value, count)` on generated values. The check calls `count` with a name for each
 * outcome, such as "accepted" or "refused", and `shares` gives the least fraction of all outcomes that each must have.
 * Without that, a property such as "is refused or is sound" would also hold for code that refuses everything.
 */
export const holds = (title, { runs, shares }, arbitrary, check) =>
  test(
    title,
    async () => {
      const counts = new Map();
      const count = (outcome) => void counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
      const property = fc.asyncProperty(arbitrary, async (value) => void (await check(value, count)));
      await fc.assert(property, { numRuns: Number(FUZZ_RUNS ?? runs), seed: Number(FUZZ_SEED) });

      const total = counts.values().reduce((sum, each) => sum + each, 0);
      for (const [outcome, least] of Object.entries(shares)) {
        expect((counts.get(outcome) ?? 0) / total, `the share of "${outcome}"`).toBeGreaterThanOrEqual(least);
      }
    },
    TIMEOUT_MS,
  );

/** One of the values, each as likely as any other. */
export const anyOf = (...values) => fc.noBias(fc.constantFrom(...values));

/** One of the values in a third of the runs, and otherwise undefined. */
export const sometimes = (...values) =>
  fc.noBias(fc.oneof({ weight: 2, arbitrary: fc.constant(undefined) }, anyOf(...values)));
