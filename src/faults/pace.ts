/**
 * The speed of a slow disk. The calls of one rule stand in one queue, and each has the disk for as long as its bytes
 * take at the bandwidth, or one call takes at the rate, whichever is longer. Latency runs beside that, from a call's
 * arrival, and holds up no other call.
 */
import type { Clock } from "effect/Clock";
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import { seededRandom } from "../support/random.ts";

export type PaceClock = Pick<Clock, "monotonicTimeNanosUnsafe" | "sleep">;

export interface Speed {
  readonly latencyMs: readonly [least: number, most: number];
  /** These two are infinite where there is no limit. */
  readonly bytesPerSecond: number;
  readonly callsPerSecond: number;
}

/**
 * A client needs a moment to wake and make its next call. If the disk stood still meanwhile, a lone client would never
 * get the full rate. After a longer pause the disk has been idle, which earns nothing.
 */
const TURNAROUND_MS = 20;

const nowMs = (clock: PaceClock): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6;

const sleepUntil = (clock: PaceClock, timeMs: number): Effect.Effect<void> => {
  const leftMs = timeMs - nowMs(clock);
  return leftMs > 0 ? clock.sleep(Duration.millis(leftMs)) : Effect.void;
};

export class Pace {
  readonly #speed: Speed;
  /** Apart from the rule's own, so that a latency does not change which calls `probability` chooses. */
  readonly #random: () => number;
  /** In order of arrival. Only the first latch is open. Effect's Semaphore would let a newcomer go first. */
  readonly #queue = new Set<Latch.Latch>();
  /** When the last turn was due to end. The next one starts from that, so that late wake-ups do not add up. */
  #freeAtMs = Number.NEGATIVE_INFINITY;

  constructor(speed: Speed, seed: number) {
    this.#speed = speed;
    this.#random = seededRandom(seed);
  }

  /** The longest wait of the last among `count` calls of `bytes` each. */
  longestWaitMs(count: number, bytes: number): number {
    return Math.max(this.#speed.latencyMs[1], count * this.#turnMs(bytes));
  }

  /** Waits as long as a call that moves `bytes` takes. An interrupted call gives up the rest of its turn. */
  wait(clock: PaceClock, bytes: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const arrivalMs = nowMs(clock);
      const [least, most] = this.#speed.latencyMs;
      const latencyMs = least + this.#random() * (most - least);
      const turnMs = this.#turnMs(bytes);
      const turn = turnMs === 0 ? Effect.void : this.#inOrder(() => this.#takeTurn(clock, arrivalMs, turnMs));
      return Effect.andThen(turn, () => sleepUntil(clock, arrivalMs + latencyMs));
    });
  }

  #turnMs(bytes: number): number {
    const { bytesPerSecond, callsPerSecond } = this.#speed;
    return Math.max((1000 * bytes) / bytesPerSecond, 1000 / callsPerSecond);
  }

  #takeTurn(clock: PaceClock, arrivalMs: number, turnMs: number): Effect.Effect<void> {
    const wasIdle = arrivalMs > this.#freeAtMs + TURNAROUND_MS;
    this.#freeAtMs = (wasIdle ? arrivalMs : this.#freeAtMs) + turnMs;
    const giveUp = Effect.sync(() => {
      this.#freeAtMs = nowMs(clock);
    });
    return Effect.onInterrupt(sleepUntil(clock, this.#freeAtMs), () => giveUp);
  }

  #inOrder(turn: () => Effect.Effect<void>): Effect.Effect<void> {
    const join = Effect.sync(() => {
      const isFirst = Latch.makeUnsafe(this.#queue.size === 0);
      this.#queue.add(isFirst);
      return isFirst;
    });
    const leave = (own: Latch.Latch): Effect.Effect<unknown> => {
      this.#queue.delete(own);
      const [first] = this.#queue;
      return first?.open ?? Effect.void;
    };
    return Effect.acquireUseRelease(join, (isFirst) => Effect.andThen(isFirst.await, turn), leave);
  }
}
