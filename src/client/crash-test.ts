/** Running a workload once for each of its crash points. */
import { CHANGING_OPS } from "../control/ops.ts";
import type { Selection } from "../control/schema.ts";
import { ignore } from "../support/attempts.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import type { Client } from "./connect.ts";
import { restoreSnapshot, takeSnapshot } from "./snapshots.ts";

export interface CrashPoint {
  /** From 1. */
  readonly number: number;
  /** The call that the cut came before. The last point has none: it is after the workload's end. */
  readonly before: { readonly op: string; readonly path: string } | undefined;
}

export interface CrashTest extends Selection {
  readonly seed?: number | undefined;
  /** It is expected to fail once the power is off, and only then. */
  workload(): Promise<unknown>;
  check(point: CrashPoint): Promise<unknown>;
}

export const describePoint = ({ number, before }: CrashPoint): string =>
  `crash point ${number}, ${before === undefined ? "after the workload" : `before ${before.op} of ${before.path || "a deleted file"}`}`;

/** What a workload or a check throws when its time has run out. Unlike other failures, no power cut excuses it. */
export class TimedOut extends Error {
  constructor(milliseconds: number) {
    super(`it did not end within ${milliseconds / 1000} s`);
  }

  naming(who: string, when: string): PlainProblem {
    return new PlainProblem(`the ${who} timed out ${when}: ${this.message}.`).coded("MEMFSD_TIMED_OUT");
  }
}

/** Returns the call that the cut came before, if the workload got that far. */
const runUntilCut = async ({ ask }: Client, test: CrashTest, number: number): Promise<CrashPoint["before"]> => {
  const { op = CHANGING_OPS, path } = test;
  // Each point tears the writes in its own way.
  const seed = test.seed === undefined ? undefined : test.seed + number;
  const { id } = await ask("faultAdd", { op, path, after: number - 1, powerCut: "before", stayOff: true, seed });
  try {
    const [run] = await Promise.allSettled([test.workload()]);
    const before = (await ask("faultList", {})).find((rule) => rule.id === id)?.lastCall;
    if (run.status === "rejected" && run.reason instanceof TimedOut) {
      const when = before === undefined ? "though the power is on" : `at ${describePoint({ number, before })}`;
      throw run.reason.naming("workload", when);
    }
    if (before !== undefined) return before;
    if (run.status === "rejected") throw run.reason;
    await ask("powerCut", { seed });
    return undefined;
  } finally {
    await ask("faultClear", { id }).catch(ignore);
  }
};

/**
 * Every run starts from the tree as it is now, all of it durable. Returns how many points there were, with the tree put
 * back. When a check fails, the tree stays as that crash left it.
 */
export const crashTest = async (client: Client, test: CrashTest, signal?: AbortSignal): Promise<number> => {
  // Fails on a mount without faults, before anything has been done.
  await client.ask("faultList", {}, signal);
  const name = `crash-test-${crypto.randomUUID()}`;
  await takeSnapshot(client, name);
  try {
    await restoreSnapshot(client, name, signal);
    for (let number = 1; ; number++) {
      const before = await runUntilCut(client, test, number);
      signal?.throwIfAborted();
      await test.check({ number, before }).catch((error) => {
        throw error instanceof TimedOut ? error.naming("check", `at ${describePoint({ number, before })}`) : error;
      });
      await restoreSnapshot(client, name, signal);
      if (before === undefined) return number;
    }
  } finally {
    await client.ask("deleteSnapshot", { name }).catch(ignore);
  }
};
