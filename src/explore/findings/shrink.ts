/** From a failing crash to a smallest one, whose few losses show what the bug is. */
import * as Effect from "effect/Effect";
import type { Change, Step } from "../record/record.ts";
import type { Crash } from "../states/crash.ts";
import type { Model } from "../states/model.ts";

/** Says what is wrong with the state that a crash leaves, or nothing if it is good. */
export type Complaint<E> = (crash: Crash) => Effect.Effect<string | undefined, E>;

export interface Shrunk {
  readonly crash: Crash;
  /** The steps whose loss it takes. The crash may lose more, which could not survive without these. */
  readonly culprits: ReadonlySet<Step>;
  /** What is wrong with its state. */
  readonly output: string;
}

/** All of `count`, then half of it, and so on down to 1. */
function* halvings(count: number): Generator<number> {
  for (let size = count; size > 1; size = Math.ceil(size / 2)) yield size;
  yield 1;
}

/** Gives back lost steps, many at a time and then one by one, for as long as the state stays bad. */
export const shrink = Effect.fnUntraced(function* <E>(
  model: Model,
  failing: Crash,
  output: string,
  complaintOf: Complaint<E>,
): Effect.fn.Return<Shrunk, E> {
  let best: Shrunk = { crash: failing, culprits: new Set(failing.lost.values().map(({ step }) => step)), output };
  for (const size of halvings(best.culprits.size)) {
    const steps = [...best.culprits];
    for (let start = 0; start < steps.length; start += size) {
      const culprits = best.culprits.difference(new Set(steps.slice(start, start + size)));
      const isChosen = (change: Change): boolean => failing.lost.has(change) && culprits.has(change.step);
      const crash = { ...model.losing(failing.point, isChosen), tear: failing.tear };
      const complaint = yield* complaintOf(crash);
      if (complaint !== undefined) best = { crash, culprits, output: complaint };
    }
  }
  return best;
});

/** The change that a shrunk crash is blamed on: the torn one, or the first that it had to lose. */
export const firstLossOf = ({ crash, culprits }: Shrunk): Change | undefined =>
  crash.tear?.change ?? crash.lost.values().find(({ step }) => culprits.has(step));
