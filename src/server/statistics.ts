import { errnoName } from "../../ffi/errno.ts";
import { operations } from "../protocol/operations.ts";

/** The upper bounds of the latency buckets, in milliseconds. */
const BOUNDS = [0.005, 0.01, 0.025, 0.1, 0.25, 1, 10, 100, 1000];

/** Greater than any Linux errno. */
const ERRNO_SLOTS = 256;

const NAMES: ReadonlyMap<number, string> = new Map(
  Object.entries(operations).map(([name, { opcode }]) => [opcode, name]),
);

export interface RequestCounts {
  readonly total: number;
  readonly failed: number;
  /** For each operation, how often it ended in `ok` and in each errno. */
  readonly byOperation: Readonly<Record<string, Readonly<Record<string, number>>>>;
  readonly seconds: number;
  /** A cumulative histogram: `count` requests took at most `seconds`. */
  readonly latency: ReadonlyArray<{ readonly seconds: number; readonly count: number }>;
}

/** Counts requests by operation, errno and duration. Recording one allocates no memory. */
export class Statistics {
  readonly #counts = new Float64Array((Math.max(...NAMES.keys()) + 1) * ERRNO_SLOTS);
  readonly #buckets = new Float64Array(BOUNDS.length + 1);
  #milliseconds = 0;

  /** Opcode 0 stands for all that are unknown, and errno 0 for success. */
  record(opcode: number, errno: number, milliseconds: number): void {
    let bucket = 0;
    while (bucket < BOUNDS.length && milliseconds > (BOUNDS[bucket] as number)) bucket++;
    (this.#buckets[bucket] as number)++;
    (this.#counts[opcode * ERRNO_SLOTS + errno] as number)++;
    this.#milliseconds += milliseconds;
  }

  get counts(): RequestCounts {
    const byOperation: Record<string, Record<string, number>> = {};
    let failed = 0;
    this.#counts.forEach((count, slot) => {
      if (count === 0) return;
      const name = NAMES.get(Math.floor(slot / ERRNO_SLOTS)) ?? "UNKNOWN";
      const errno = slot % ERRNO_SLOTS;
      byOperation[name] = { ...byOperation[name], [errno === 0 ? "ok" : errnoName(errno)]: count };
      if (errno !== 0) failed += count;
    });
    const upTo = (bucket: number): number => this.#buckets.subarray(0, bucket + 1).reduce((sum, count) => sum + count);
    const latency = BOUNDS.map((bound, bucket) => ({ seconds: Math.round(bound * 1000) / 1e6, count: upTo(bucket) }));
    return { total: upTo(BOUNDS.length), failed, byOperation, seconds: this.#milliseconds / 1000, latency };
  }
}
