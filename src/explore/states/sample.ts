/** Which states a search tries: all candidates, or a sample if there are too many. */
import * as Effect from "effect/Effect";
import type { Plan } from "../../control/exploring.ts";
import { seededRandom } from "../../support/random.ts";
import { pause } from "../pause.ts";
import { basicCandidates, candidatesAt, furtherCandidates } from "./candidates.ts";
import type { Crash } from "./crash.ts";
import type { Model } from "./model.ts";

/** With more candidates than this for each state allowed, it samples without looking how many are equal. */
const MOST_CANDIDATES_PER_STATE = 20;

/** How many candidates a sample draws for each new state that it wants. */
const DRAWS_PER_STATE = 4;

const countAt = (model: Model, point: number): number =>
  basicCandidates(model, point).count + furtherCandidates(model, point).count;

export function* everyCrash(model: Model): Generator<Crash> {
  for (let point = 0; point <= model.recording.steps.length; point++) yield* candidatesAt(model, point);
}

/** Whether there are more different states than the limit. `keyOf` is equal for crashes that leave the same state. */
export const needsSample = Effect.fnUntraced(function* (model: Model, limit: number, keyOf: (crash: Crash) => string) {
  let total = 0;
  for (let point = 0; point <= model.recording.steps.length; point++) total += countAt(model, point);
  if (total <= limit) return false;
  if (total > MOST_CANDIDATES_PER_STATE * limit) return true;
  const keys = new Set<string>();
  for (const crash of everyCrash(model)) {
    keys.add(keyOf(crash));
    if (keys.size > limit) return true;
    yield* pause;
  }
  return false;
});

/** Spreads the limit evenly over the points. Half of the draws are from the basic states. */
export function* sampleOfCrashes(model: Model, { seed, maxStates }: Plan, tried: () => number): Generator<Crash> {
  const random = seededRandom(seed);
  const points = model.recording.steps.length + 1;
  // Without this shift, a workload that repeats itself could be sampled at the same call every time.
  let shift = random();
  for (let point = 0; point < points; point++) {
    const allowed = Math.min(Math.floor((maxStates * (point + 1)) / points + shift), maxStates);
    const room = allowed - tried();
    if (room <= 0) continue;
    shift = random();
    if (countAt(model, point) <= room) {
      yield* candidatesAt(model, point);
      continue;
    }
    const basic = basicCandidates(model, point);
    const further = furtherCandidates(model, point);
    for (let draw = 0; draw < room * DRAWS_PER_STATE && tried() < allowed; draw++) {
      const { count, at } = random() < 0.5 || further.count === 0 ? basic : further;
      const crash = at(Math.floor(random() * count));
      if (crash !== undefined) yield crash;
    }
  }
}
