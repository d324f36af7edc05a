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
export const fewestLosses = Effect.fnUntraced(function* <E>(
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

/** Loses the culprits whole, if that is bad too. Whichever state of a bug is met first, the plainest is reported. */
export const wholeLosses = Effect.fnUntraced(function* <E>(
  model: Model,
  shrunk: Shrunk,
  complaintOf: Complaint<E>,
): Effect.fn.Return<Shrunk, E> {
  const { point, tear } = shrunk.crash;
  const culprits = tear === undefined ? shrunk.culprits : new Set([...shrunk.culprits, tear.change.step]);
  const crash = model.losing(point, ({ step }) => culprits.has(step));
  const output = crash.lost.size === 0 ? undefined : yield* complaintOf(crash);
  return output === undefined ? shrunk : { crash, culprits, output };
});

/**
 * Moves a crash back to a point at which the same losses are bad, but one step earlier are not. That step is then what
 * the bug is about. It goes back by 1, 2, 4 and so on, and then halves the distance.
 */
export const earliestPoint = Effect.fnUntraced(function* <E>(
  model: Model,
  shrunk: Shrunk,
  complaintOf: Complaint<E>,
): Effect.fn.Return<Shrunk, E> {
  const { lost, tear } = shrunk.crash;
  const isChosen = (change: Change): boolean => lost.has(change) && shrunk.culprits.has(change.step);
  let best = shrunk;
  // A crash cannot come before what it loses.
  let good = [...shrunk.culprits].reduce((last, { index }) => Math.max(last, index), tear?.change.step.index ?? 0);
  for (let stride = 1; best.crash.point - good > 1; stride *= 2) {
    const point = Math.max(best.crash.point - stride, Math.ceil((good + best.crash.point) / 2));
    const crash = { ...model.losing(point, isChosen), tear };
    const complaint = yield* complaintOf(crash);
    if (complaint === undefined) good = point;
    else best = { ...best, crash, output: complaint };
  }
  // At that point it may take fewer losses.
  return best === shrunk ? best : yield* fewestLosses(model, best.crash, best.output, complaintOf);
});

/** The change that a shrunk crash is blamed on: the torn one, or the first that it had to lose. */
export const firstLossOf = ({ crash, culprits }: Shrunk): Change | undefined =>
  crash.tear?.change ?? crash.lost.values().find(({ step }) => culprits.has(step));
