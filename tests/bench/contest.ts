/** Runs a suite of workloads on every contestant in turn, round after round, and sums up. */
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { check } from "../../ffi/errno.ts";
import { memfdCreate } from "../../ffi/io.ts";
import { close, GiB, MiB, timed, write } from "./client.ts";
import { cpuSeconds } from "./contestants.ts";

export const median = (values) => {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
};

/** Half the distance between the quartiles, as a share of the median. */
const spread = (values) => {
  const sorted = values.toSorted((a, b) => a - b);
  const quarter = Math.floor(sorted.length / 4);
  return (sorted.at(-1 - quarter) - sorted[quarter]) / 2 / median(values);
};

export const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);

/** A virtual machine's first touch of a page costs many times a later one, and would fall on whoever came first. */
export const warmMemory = (size = 1.5 * GiB) => {
  const fd = check("memfd_create", memfdCreate("warm"));
  const bytes = Buffer.alloc(MiB, 1);
  for (let offset = 0; offset < size; offset += MiB) write(fd, bytes, offset);
  close(fd);
};

/**
 * `suite(directory, measure)` calls `measure(row, amount, action)` for each workload, where `row` has a name and a unit.
 * An extra first round, which is not counted, lets memfsd's JavaScript be compiled. Returns, for each row, each
 * contestant's rate and processor time.
 */
export const runContest = (suite, contestants, rounds) => {
  const samples = new Map();
  for (let round = 0; round <= rounds; round++) {
    for (const turn of contestants.keys()) {
      const contestant = contestants[(turn + round) % contestants.length];
      if (round === 0 && contestant.role !== "ours" && contestant.role !== "mode") continue;
      const directory = mkdtempSync(join(contestant.path, "bench-"));
      const cpu = () => (contestant.pid === undefined ? Number.NaN : cpuSeconds(contestant.pid));
      warmMemory(GiB / 2);
      suite(directory, (row, amount, action) => {
        const before = cpu();
        const seconds = timed(action);
        const sample = { contestant, rate: amount / seconds, cpu: cpu() - before };
        if (round > 0) samples.getOrInsert(row, []).push(sample);
      });
      rmSync(directory, { recursive: true });
    }
  }
  return [...samples].map(([row, all]) => {
    const results = contestants.map((contestant) => {
      const own = all.filter((sample) => sample.contestant === contestant);
      const rates = own.map(({ rate }) => rate);
      return { ...contestant, rate: median(rates), spread: spread(rates), cpu: median(own.map(({ cpu }) => cpu)) };
    });
    const best = (role) => Math.max(...results.filter((result) => result.role === role).map(({ rate }) => rate));
    return { ...row, results, ratio: best("ours") / best("peer") };
  });
};
