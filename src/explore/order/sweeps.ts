/** All candidates of a run, in an order that may be cut short anywhere and has still been all over the run. */
import * as Effect from "effect/Effect";
import { pause } from "../pause.ts";
import { basicCandidates, type Candidates, furtherCandidates } from "../states/candidates.ts";
import type { Crash } from "../states/crash.ts";
import type { Model } from "../states/model.ts";

/** The basic or the further candidates of all points, and how many of them have been taken. */
class Supply {
  readonly #candidatesAt: (point: number) => Candidates;
  readonly #counts: Array<number> = [];
  /** Without these, a workload that repeats itself could be sampled at the same call every time. */
  readonly #shifts: Array<number> = [];
  total = 0;
  /** The share of each point's candidates that earlier sweeps have taken. */
  #taken = 0;

  constructor(candidatesAt: (point: number) => Candidates) {
    this.#candidatesAt = candidatesAt;
  }

  get left(): number {
    return this.total * (1 - this.#taken);
  }

  addPoint(shift: number): void {
    const { count } = this.#candidatesAt(this.#counts.length);
    this.#counts.push(count);
    this.#shifts.push(shift);
    this.total += count;
  }

  /** Sets aside about so many more. Returns what gives those of one point. */
  take(wanted: number): (point: number) => Generator<Crash | undefined> {
    const from = this.#taken;
    const to = wanted >= this.left ? 1 : from + wanted / this.total;
    this.#taken = to;
    return (point) => this.#between(point, from, to);
  }

  *#between(point: number, from: number, to: number): Generator<Crash | undefined> {
    const count = this.#counts[point] ?? 0;
    const shift = this.#shifts[point] ?? 0;
    const start = Math.floor(from * count + shift);
    const end = Math.floor(to * count + shift);
    if (start === end) return;
    const { at } = this.#candidatesAt(point);
    // A sweep that takes all has them in their own order, which begins with the simplest.
    const turn = to - from === 1 ? 0 : Math.floor(shift * TURNS);
    for (let index = start; index < end; index++) yield at((index + turn) % count);
  }
}

/** More than a point has candidates, so that a shift can turn them to any place. */
const TURNS = 2 ** 32;

/** Each sweep goes once through the record, forwards, and takes candidates that no earlier one has. */
export class Sweeps {
  readonly #points: number;
  readonly #basic: Supply;
  readonly #further: Supply;

  private constructor(model: Model) {
    this.#points = model.recording.steps.length + 1;
    this.#basic = new Supply((point) => basicCandidates(model, point));
    this.#further = new Supply((point) => furtherCandidates(model, point));
  }

  static readonly of = Effect.fnUntraced(function* (model: Model, random: () => number) {
    const sweeps = new Sweeps(model);
    for (let point = 0; point < sweeps.#points; point++) {
      sweeps.#basic.addPoint(random());
      sweeps.#further.addPoint(random());
      yield* pause;
    }
    return sweeps;
  });

  get total(): number {
    return this.#basic.total + this.#further.total;
  }

  get isDone(): boolean {
    return this.#basic.left === 0 && this.#further.left === 0;
  }

  /** About `size` candidates, half of them basic ones for as long as both sorts last. A place may be empty. */
  *next(size: number): Generator<Crash | undefined> {
    const basicSize = Math.min(this.#basic.left, Math.max(size / 2, size - this.#further.left));
    const takers = [this.#basic.take(basicSize), this.#further.take(size - basicSize)];
    for (let point = 0; point < this.#points; point++) for (const takeAt of takers) yield* takeAt(point);
  }
}
