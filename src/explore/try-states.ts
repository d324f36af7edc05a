import * as Effect from "effect/Effect";
import type { Shapes } from "../control/exploring.ts";
import type { Problem } from "../support/problem.ts";
import { stateOf } from "./judges/judge.ts";
import { type Candidate, Lineup } from "./order/lineup.ts";
import { pause } from "./pause.ts";
import type { Run } from "./runner.ts";
import type { Search } from "./search.ts";
import type { Crash } from "./states/crash.ts";
import type { Model } from "./states/model.ts";

/** The mount is not served meanwhile. A script takes about this long to start. */
const LONGEST_LOOK_AHEAD_MS = 1;

export interface Coverage {
  /** How many different states were tried. */
  readonly states: number;
  readonly isSample: boolean;
  readonly shapes: Shapes;
}

type OnBad = (crash: Crash, complaint: string) => Effect.Effect<"go on" | "stop", Problem>;

/** The search itself: judges the states that a model allows, unlike ones first, and hands each bad one to `onBad`. */
export const tryStates = Effect.fnUntraced(function* (
  search: Search,
  run: Run,
  model: Model,
  onBad: OnBad,
): Effect.fn.Return<Coverage, Problem> {
  const { plan, verdicts } = search;
  const lineup = yield* Lineup.of(model, plan);
  const tried = new Set<string>();
  const shapes = { covered: 0, total: lineup.shapeCount };
  const candidates = lineup
    .candidates(() => plan.maxStates - tried.size)
    .map((candidate) => ({ ...candidate, key: verdicts.keyOf(stateOf(run, candidate.crash)) }));

  // Most candidates leave a state that has been tried. Finding the next new one can be done while a check runs.
  const ahead: Array<Candidate & { readonly key: string }> = [];
  const lookAhead = (): void => {
    const deadline = performance.now() + LONGEST_LOOK_AHEAD_MS;
    while (ahead.every(({ key }) => tried.has(key)) && performance.now() < deadline) {
      const { value } = candidates.next();
      if (value === undefined) return;
      ahead.push(value);
    }
  };
  const take = () => ahead.shift() ?? candidates.next().value;

  for (let next = take(); next !== undefined; next = take()) {
    const { crash, key, isExample } = next;
    if (tried.size >= plan.maxStates && !tried.has(key)) return { states: tried.size, isSample: true, shapes };
    tried.add(key);
    if (isExample) shapes.covered++;
    if (!verdicts.has(key)) yield* search.meanwhile(lookAhead, verdicts.on(run, crash));
    const complaint = verdicts.complaintFor(key);
    if (complaint !== undefined && (yield* onBad(crash, complaint)) === "stop") {
      return { states: tried.size, isSample: false, shapes };
    }
    yield* search.progress(Math.max(tried.size / plan.maxStates, lineup.share));
    yield* pause;
  }
  return { states: tried.size, isSample: lineup.isCutShort, shapes };
});
