import * as Effect from "effect/Effect";
import type { Plan } from "../../control/exploring.ts";
import { seededRandom } from "../../support/random.ts";
import { type Crash, killAt } from "../states/crash.ts";
import type { Model } from "../states/model.ts";
import { type Shape, shapesOf } from "./shapes.ts";
import { Sweeps } from "./sweeps.ts";

/** Many candidates leave the same state. A search looks at no more than this many for each state that it may try. */
const MOST_CANDIDATES_PER_STATE = 20;

/** A sweep takes at least this share of the limit, since each goes through the whole record. */
const SMALLEST_SWEEP = 1 / 8;

export interface Candidate {
  readonly crash: Crash;
  /** Whether it is the example of its shape. */
  readonly isExample: boolean;
}

/** The crashes of a search, in order: the run's two ends, one of each shape, and then all in sweeps. */
export class Lineup {
  readonly #end: number;
  readonly #maxStates: number;
  readonly #shapes: ReadonlyArray<Shape>;
  readonly #sweeps: Sweeps;
  readonly #mostSwept: number;
  #swept = 0;

  private constructor(model: Model, maxStates: number, shapes: ReadonlyArray<Shape>, sweeps: Sweeps) {
    this.#end = model.recording.steps.length;
    this.#maxStates = maxStates;
    this.#shapes = shapes;
    this.#sweeps = sweeps;
    this.#mostSwept = Math.min(sweeps.total, MOST_CANDIDATES_PER_STATE * maxStates);
  }

  static readonly of = Effect.fnUntraced(function* (model: Model, { maxStates, seed }: Plan) {
    const random = seededRandom(seed);
    const sweeps = yield* Sweeps.of(model, random);
    return new Lineup(model, maxStates, yield* shapesOf(model, random), sweeps);
  });

  get shapeCount(): number {
    return this.#shapes.length;
  }

  /** How far it has come, from 0 to 1. */
  get share(): number {
    return this.#swept / this.#mostSwept;
  }

  /** Whether it has left candidates out, once it has ended. */
  get isCutShort(): boolean {
    return !this.#sweeps.isDone;
  }

  /** `room` says how many more states the search may try. */
  *candidates(room: () => number): Generator<Candidate, undefined> {
    for (const point of [this.#end, 0]) yield { crash: killAt(point), isExample: false };
    for (const { crash } of this.#shapes) yield { crash: crash(), isExample: true };
    const sweeps = this.#sweeps;
    const smallest = sweeps.total <= this.#maxStates ? sweeps.total : Math.ceil(SMALLEST_SWEEP * this.#maxStates);
    while (!sweeps.isDone && this.#swept <= this.#mostSwept) {
      for (const crash of sweeps.next(Math.max(room(), smallest))) {
        this.#swept++;
        if (crash !== undefined) yield { crash, isExample: false };
      }
    }
  }
}
