/**
 * The *situation* at a point is the kind of the last step, and the kinds of change that are pending. A loop comes to the
 * same few again and again, and a round that lacks a sync comes to others.
 */
import * as Effect from "effect/Effect";
import { itemAt } from "../../support/items.ts";
import { pause } from "../pause.ts";
import type { Change, Step } from "../record/record.ts";
import type { Model } from "../states/model.ts";
import type { Kinds } from "./kinds.ts";

/** The first and the last pending change of one kind. They stand for those in between. */
export interface Examples {
  readonly kind: number;
  readonly first: Change;
  readonly last: Change;
}

export interface Situation {
  /** The first point that is in it. */
  readonly point: number;
  readonly last: Step;
  readonly pending: ReadonlyArray<Examples>;
  /** How many points are in it. */
  count: number;
}

/** The pending changes of one kind, oldest first. Only the ends are looked at, so only there are settled ones removed. */
class Queue {
  readonly changes: Array<Change> = [];
  start = 0;
  count = 0;

  examplesAt(point: number, kind: number, model: Model): Examples {
    const hasSettled = (index: number): boolean => model.settledFrom(itemAt(this.changes, index)) <= point;
    while (hasSettled(this.start)) this.start++;
    while (hasSettled(this.changes.length - 1)) this.changes.pop();
    return { kind, first: itemAt(this.changes, this.start), last: itemAt(this.changes, this.changes.length - 1) };
  }
}

/** Stands for no, one or several pending changes of a kind. A sum of these stands for all kinds. */
const hashOf = (kind: number, count: number): number => (count === 0 ? 0 : Bun.hash.xxHash32(`${kind} ${count > 1}`));

export const situationsOf = Effect.fnUntraced(function* (model: Model, kinds: Kinds) {
  const situations = new Map<string, Situation>();
  const queues = new Map<number, Queue>();
  let pendingHash = 0;
  const count = (change: Change, more: 1 | -1): Queue => {
    const kind = kinds.ofChange(change);
    const queue = queues.getOrInsertComputed(kind, () => new Queue());
    pendingHash += hashOf(kind, queue.count + more) - hashOf(kind, queue.count);
    queue.count += more;
    if (queue.count === 0) queues.delete(kind);
    return queue;
  };

  for (const last of model.recording.steps) {
    const point = last.index + 1;
    for (const change of last.changes) count(change, 1).changes.push(change);
    for (const change of model.settlingAt(point)) count(change, -1);
    const situation = situations.getOrInsertComputed(`${kinds.ofStep(last)} ${pendingHash}`, () => {
      const pending = [...queues].map(([kind, queue]) => queue.examplesAt(point, kind, model));
      return { point, last, pending, count: 0 };
    });
    situation.count++;
    yield* pause;
  }
  return [...situations.values()];
});
