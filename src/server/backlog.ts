import * as Effect from "effect/Effect";

/** Other clients can keep the queue from ever emptying. The kernel sends its FORGETs well within this many messages. */
const MOST_MESSAGES_AHEAD = 1024;

/** Lets a request wait until the messages that the kernel has queued by now have been served. */
export class Backlog {
  #waiters: Array<() => void> = [];
  #lastWaiters: Array<() => void> = [];
  #served = 0;

  readonly cleared: Effect.Effect<void> = Effect.callback((resume) => {
    this.#waiters.push(() => resume(Effect.void));
  });

  /** Resumes after the requests that wait with it. */
  readonly clearedAfterOthers: Effect.Effect<void> = Effect.callback((resume) => {
    this.#lastWaiters.push(() => resume(Effect.void));
  });

  get hasWaiters(): boolean {
    return this.#waiters.length + this.#lastWaiters.length > 0;
  }

  messageServed(): void {
    if (this.hasWaiters && ++this.#served >= MOST_MESSAGES_AHEAD) this.queueEmptied();
  }

  queueEmptied(): void {
    if (!this.hasWaiters) return;
    const waiters = [...this.#waiters, ...this.#lastWaiters];
    this.#lastWaiters = [];
    this.#waiters = [];
    this.#served = 0;
    for (const resume of waiters) resume();
  }
}
