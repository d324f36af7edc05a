import * as Effect from "effect/Effect";
import type { Shapes } from "../control/exploring.ts";
import type { Problem } from "../support/problem.ts";
import { seededRandom } from "../support/random.ts";
import { stateOf } from "./judges/judge.ts";
import { shapesOf } from "./order/shapes.ts";
import { Sweeps } from "./order/sweeps.ts";
import type { Run } from "./runner.ts";
import type { Search } from "./search.ts";
import { type Crash, killAt } from "./states/crash.ts";
import type { Model } from "./states/model.ts";

/** Many candidates leave the same state. A search looks at no more than this many for each state that it may try. */
const MOST_CANDIDATES_PER_STATE = 20;

/** A sweep takes at least this share of the limit, since each goes through the whole record. */
const SMALLEST_SWEEP = 1 / 8;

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
  const { verdicts } = search;
  const { maxStates, seed } = search.plan;
  const random = seededRandom(seed);
  const sweeps = yield* Sweeps.of(model, random);
  const shapes = yield* shapesOf(model, random);
  const mostCandidates = Math.min(sweeps.total, MOST_CANDIDATES_PER_STATE * maxStates);
  const tried = new Set<string>();
  let covered = 0;
  let swept = 0;

  const tryCrash = Effect.fnUntraced(function* (crash: Crash) {
    yield* search.progress(Math.max(tried.size / maxStates, swept / mostCandidates));
    const state = stateOf(run, crash);
    const key = verdicts.keyOf(state);
    if (tried.size >= maxStates && !tried.has(key)) return "at limit";
    tried.add(key);
    const complaint = yield* verdicts.of(state);
    return complaint === undefined ? "go on" : yield* onBad(crash, complaint);
  });

  function* crashes(): Generator<Crash> {
    yield* [killAt(run.end), killAt(0)];
    for (const shape of shapes) {
      yield shape.crash();
      covered++;
    }
    while (!sweeps.isDone && swept <= mostCandidates) {
      const room = Math.max(maxStates - tried.size, Math.ceil(SMALLEST_SWEEP * maxStates));
      for (const crash of sweeps.next(sweeps.total <= maxStates ? Number.POSITIVE_INFINITY : room)) {
        swept++;
        if (crash !== undefined) yield crash;
      }
    }
  }

  let next: "go on" | "stop" | "at limit" = "go on";
  for (const crash of crashes()) {
    next = yield* tryCrash(crash);
    if (next !== "go on") break;
  }
  const isSample = next === "at limit" || (next === "go on" && !sweeps.isDone);
  return { states: tried.size, isSample, shapes: { covered, total: shapes.length } };
});
