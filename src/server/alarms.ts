import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";

interface Alarm {
  readonly atMs: number;
  readonly ring: () => void;
}

/**
 * A clock for requests that must wait an exact time. A JavaScript timer counts whole milliseconds, and cannot fire while
 * the serving loop sleeps in poll(2), which makes it up to 5 ms late. The loop wakes for these.
 */
export class Alarms {
  /** The earliest first. */
  readonly #all: Array<Alarm> = [];

  monotonicTimeNanosUnsafe(): bigint {
    return BigInt(Math.round(performance.now() * 1e6));
  }

  sleep(duration: Duration.Duration): Effect.Effect<void> {
    return Effect.callback((resume) => {
      const alarm = { atMs: performance.now() + Duration.toMillis(duration), ring: () => resume(Effect.void) };
      const lastEarlier = this.#all.findLastIndex(({ atMs }) => atMs <= alarm.atMs);
      this.#all.splice(lastEarlier + 1, 0, alarm);
      return Effect.sync(() => this.#cancel(alarm));
    });
  }

  /** Zero if one is due, and infinite if there is none. */
  get msUntilNext(): number {
    const next = this.#all[0];
    return next === undefined ? Number.POSITIVE_INFINITY : Math.max(0, next.atMs - performance.now());
  }

  /** Returns whether any was due. */
  ringDue(): boolean {
    const isAnyDue = this.msUntilNext === 0;
    while (this.msUntilNext === 0) this.#all.shift()?.ring();
    return isAnyDue;
  }

  #cancel(alarm: Alarm): void {
    const index = this.#all.indexOf(alarm);
    if (index >= 0) this.#all.splice(index, 1);
  }
}
