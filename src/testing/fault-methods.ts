/** The methods of a mount that concern faults, power cuts and traces. */
import * as Effect from "effect/Effect";
import type { Client } from "../control/client.ts";
import { crashTest, describePoint } from "../control/crash-test.ts";
import { Problem } from "../problem.ts";
import type * as api from "./api.d.ts";
import type { Commands } from "./handle.ts";

/** How long `waiting` looks, in milliseconds. A test that has timed out must not poll for ever. */
const PATIENCE = 60_000;

const selectionOf = ({ op, path }: api.Selection<string>) => ({
  op: typeof op === "string" ? [op] : op,
  path,
});

const ruleHandle = (id: number, { query, order }: Commands): api.Rule => {
  const counts = ({ ask }: Client) =>
    Effect.flatMap(ask("faultList", {}), (rules) => {
      const rule = rules.find((rule) => rule.id === id);
      return rule === undefined ? new Problem({ message: `rule ${id} has been removed.` }) : Effect.succeed(rule);
    });
  const remove = (): Promise<void> => order(({ ask }) => ask("faultClear", { id }), "unless gone");
  const untilWaiting = Effect.fnUntraced(function* (client: Client, count: number) {
    const deadline = performance.now() + PATIENCE;
    for (let { waiting } = yield* counts(client); waiting < count; { waiting } = yield* counts(client)) {
      if (performance.now() > deadline)
        return yield* new Problem({ message: `only ${waiting} of ${count} calls are waiting.` });
      yield* Effect.sleep(2);
    }
  });
  return {
    id,
    fired: () => query((client) => Effect.map(counts(client), ({ fired }) => fired)),
    waiting: (count = 1) => order((client) => untilWaiting(client, count)),
    release: () => order(({ ask }) => ask("faultRelease", { id })),
    remove,
    [Symbol.asyncDispose]: remove,
  };
};

const traceHandle = (lease: { readonly id: number }, { query, order }: Commands): api.Trace => {
  const all: Array<api.TraceRecord> = [];
  let lost = 0;
  let stopped: Promise<void> | undefined;
  const drain = Effect.fnUntraced(function* ({ ask }: Client) {
    for (let hasMore = true; hasMore; ) {
      const batch = yield* ask("traceRead", lease);
      all.push(...(batch.records as ReadonlyArray<api.TraceRecord>));
      lost += batch.lost;
      hasMore = batch.hasMore;
    }
  });
  const stop = (): Promise<void> => {
    stopped ??= order((client) => Effect.andThen(drain(client), client.ask("traceEnd", lease)), "unless gone");
    return stopped;
  };
  return {
    async records() {
      await (stopped ?? query(drain));
      return [...all];
    },
    get lost() {
      return lost;
    },
    stop,
    [Symbol.asyncDispose]: stop,
  };
};

/** The test's own errors pass through as they are, but for a word on where they happened. */
const runCrashTest = (client: Client, { workload, check, seed, ...selection }: api.CrashTest) =>
  crashTest(client, {
    ...selectionOf(selection),
    seed,
    workload: Effect.promise(async () => workload()),
    check: (point) =>
      Effect.promise(async () => {
        try {
          await check(point);
        } catch (cause) {
          throw new Error(`The check fails at ${describePoint(point)}: ${(cause as Error)?.message ?? cause}`, {
            cause,
          });
        }
      }),
  });

export const faultMethods = (commands: Commands) => {
  const { query, order } = commands;
  return {
    fault: async (rule) =>
      ruleHandle((await query(({ ask }) => ask("faultAdd", { ...rule, ...selectionOf(rule) }))).id, commands),
    faults: () => query(({ ask }) => ask("faultList", {})) as Promise<ReadonlyArray<api.RuleState>>,
    clearFaults: () => order(({ ask }) => ask("faultClear", {})),
    powerCut: (options = {}) => order(({ ask }) => ask("powerCut", options)),
    crashTest: async (test) => ({ points: await query((client) => runCrashTest(client, test)) }),
    trace: async (selection = {}) =>
      traceHandle(
        await query(({ ask }) => ask("traceStart", { ...selectionOf(selection), neverExpires: true })),
        commands,
      ),
  } satisfies Partial<api.Mount>;
};
