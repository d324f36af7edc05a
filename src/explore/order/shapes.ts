/**
 * The *shape* of a state is the kinds of change that it loses, the kind of tear, and the kind of the last step. A long run
 * has many states and few shapes, and a bug is mostly one of a shape. So a search begins with one state of each.
 */
import * as Effect from "effect/Effect";
import { pause } from "../pause.ts";
import { isAcknowledgement } from "../record/record.ts";
import { BASIC_CHOICES, everything, oneCall, RARER_FAMILIES } from "../states/candidates.ts";
import { type Crash, killAt, type Tear } from "../states/crash.ts";
import type { Choice, Model } from "../states/model.ts";
import { tearsOf } from "../states/tears.ts";
import { Kinds } from "./kinds.ts";
import { type Situation, situationsOf } from "./situations.ts";
import { type Ranked, unlikeFirst } from "./unlike-first.ts";

/** The time that the rarer families take grows with the square of the pending kinds. */
const MOST_KINDS_FOR_RARER = 24;

const RANKS = { allLostAfterPromise: 0, common: 1, rarer: 2 };

export interface Shape extends Ranked {
  /** Makes its example, which takes time for each pending change. */
  readonly crash: () => Crash;
}

interface Example {
  readonly rank: number;
  readonly description: string;
  readonly crash: () => Crash;
}

/** The kinds that a choice loses, and whether wholly. What is lost only along with those does not count. */
const lossesOf = ({ pending }: Situation, isChosen: Choice): string =>
  pending
    .filter(({ first, last }) => isChosen(first) || isChosen(last))
    .map(({ kind, first, last }) => (isChosen(first) && isChosen(last) ? `${kind}` : `some ${kind}`))
    .sort()
    .join();

const describeTear = ({ change, start, end, isCutShort }: Tear, kinds: Kinds): string =>
  `tear ${kinds.ofChange(change)} ${start === change.start} ${end === change.end} ${isCutShort}`;

function* examplesIn(situation: Situation, model: Model, kinds: Kinds): Generator<Example> {
  const { point, last, pending } = situation;
  const losing = (rank: number, choice: Choice): Example => ({
    rank,
    description: lossesOf(situation, choice),
    crash: () => model.losing(point, choice),
  });
  if (isAcknowledgement(last) && pending.length > 0) yield losing(RANKS.allLostAfterPromise, everything);
  for (const choice of BASIC_CHOICES) yield losing(RANKS.common, choice);
  for (const { first } of pending) yield losing(RANKS.common, oneCall(first));
  for (const family of pending.length <= MOST_KINDS_FOR_RARER ? RARER_FAMILIES : []) {
    for (const { first } of pending) yield losing(RANKS.rarer, family(first));
  }
  const justMade = last.changes.filter((change) => model.settledFrom(change) > point);
  for (const tear of justMade.flatMap(tearsOf)) {
    yield { rank: RANKS.rarer, description: describeTear(tear, kinds), crash: () => ({ ...killAt(point), tear }) };
  }
}

/** In the order in which to try them. It takes one pass over the record. */
export const shapesOf = Effect.fnUntraced(function* (model: Model, random: () => number) {
  const kinds = new Kinds(model.recording);
  const shapes = new Map<string, Shape>();
  for (const situation of yield* situationsOf(model, kinds)) {
    const { point, last, count } = situation;
    for (const { rank, description, crash } of examplesIn(situation, model, kinds)) {
      const key = `${kinds.ofStep(last)}: ${description}`;
      const known = shapes.get(key);
      const isBetter = known === undefined || rank < known.rank || (rank === known.rank && count < known.count);
      if (isBetter) shapes.set(key, { rank, count, point, crash });
    }
    yield* pause;
  }
  return unlikeFirst([...shapes.values()], random);
});
