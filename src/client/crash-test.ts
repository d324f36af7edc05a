/** Running a workload once for each of its crash points. */
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { CHANGING_OPS } from "../control/ops.ts";
import type { Selection } from "../server/calls/selector.ts";
import type { Problem } from "../support/problem.ts";
import type { Client } from "./client.ts";
import { restoreSnapshot, takeSnapshot } from "./instants.ts";

export interface CrashPoint {
  /** From 1. */
  readonly number: number;
  /** The call that the cut came before. The last point has none: it is after the workload's end. */
  readonly before: { readonly op: string; readonly path: string } | undefined;
}

export interface CrashTest<E> extends Selection {
  readonly seed?: number | undefined;
  /** It is expected to fail once the power is off, and only then. */
  readonly workload: Effect.Effect<unknown, E>;
  readonly check: (point: CrashPoint) => Effect.Effect<unknown, E>;
}

export const describePoint = ({ number, before }: CrashPoint): string =>
  `crash point ${number}, ${before === undefined ? "after the workload" : `before ${before.op} of ${before.path || "a deleted file"}`}`;

/** Returns the call that the cut came before, if the workload got that far. */
const runUntilCut = Effect.fnUntraced(function* <E>({ ask }: Client, test: CrashTest<E>, number: number) {
  const { op = CHANGING_OPS, path } = test;
  // Each point tears the writes in its own way.
  const seed = test.seed === undefined ? undefined : test.seed + number;
  const { id } = yield* Effect.acquireRelease(
    ask("faultAdd", { op, path, after: number - 1, powerCut: "before", stayOff: true, seed }),
    (rule) => Effect.ignore(ask("faultClear", rule)),
  );
  const outcome = yield* Effect.exit(test.workload);
  const before = (yield* ask("faultList", {})).find((rule) => rule.id === id)?.lastCall;
  if (before !== undefined) return before;
  if (Exit.isFailure(outcome)) yield* outcome;
  yield* ask("powerCut", { seed });
  return undefined;
}, Effect.scoped);

/**
 * Every run starts from the tree as it is now, all of it durable. Returns how many points there were, with the tree put
 * back. When a check fails, the tree stays as that crash left it.
 */
export const crashTest = <E>(client: Client, test: CrashTest<E>): Effect.Effect<number, E | Problem> =>
  Effect.scoped(
    Effect.gen(function* () {
      // Fails on a mount without faults, before anything has been done.
      yield* client.ask("faultList", {});
      const name = `crash-test-${crypto.randomUUID()}`;
      yield* Effect.acquireRelease(takeSnapshot(client, name), () =>
        Effect.ignore(client.ask("deleteSnapshot", { name })),
      );
      yield* restoreSnapshot(client, name);
      for (let number = 1; ; number++) {
        const before = yield* runUntilCut(client, test, number);
        yield* test.check({ number, before });
        yield* restoreSnapshot(client, name);
        if (before === undefined) return number;
      }
    }),
  );
