import * as Effect from "effect/Effect";

/**
 * A wait ends after this many messages, since busy clients can keep the queue from ever emptying. The kernel sends its
 * pending FORGETs well within this many.
 */
const MAX_MESSAGES_TO_WAIT = 1024;

/**
 * The upper limit on a wait for write-back, in messages. The kernel queues only a few write-backs at a time, so it
 * needs a far higher limit, but without one a continuous writer could prolong the wait for ever.
 */
const MAX_MESSAGES_DURING_WRITE_BACK = 1 << 20;

/** Fibers that wait for the same event. `served` counts the messages served since the first of them began to wait. */
class Waiters {
  served = 0;
  #all: Array<() => void> = [];

  readonly wait: Effect.Effect<void> = Effect.callback((resume) => {
    if (this.isEmpty) this.served = 0;
    this.#all.push(() => resume(Effect.void));
  });

  get isEmpty(): boolean {
    return this.#all.length === 0;
  }

  resume(): void {
    if (this.isEmpty) return;
    const all = this.#all;
    this.#all = [];
    for (const resume of all) resume();
  }
}

/** Lets a fiber wait until the messages that the kernel has queued by now have been served. */
export class Backlog {
  readonly #requests = new Waiters();
  readonly #commands = new Waiters();
  #messagesSinceWriteBack = 0;

  /** For request handlers. Completes when the kernel's queue is empty, or after MAX_MESSAGES_TO_WAIT messages. */
  readonly cleared: Effect.Effect<void> = this.#requests.wait;

  /**
   * For control commands. Like `cleared`, but also waits for the pages that the kernel has begun to write back, which
   * syncfs(2) does not. Resumes after the fibers that wait on `cleared`.
   */
  readonly drained: Effect.Effect<void> = this.#commands.wait;

  get hasWaiters(): boolean {
    return !this.#requests.isEmpty || !this.#commands.isEmpty;
  }

  pagesWrittenBack(): void {
    this.#messagesSinceWriteBack = 0;
  }

  messageServed(): void {
    if (!this.#requests.isEmpty && ++this.#requests.served >= MAX_MESSAGES_TO_WAIT) this.#requests.resume();
    if (this.#commands.isEmpty) return;
    const sinceLast = Math.min(++this.#messagesSinceWriteBack, ++this.#commands.served);
    if (sinceLast >= MAX_MESSAGES_TO_WAIT || this.#commands.served >= MAX_MESSAGES_DURING_WRITE_BACK)
      this.queueEmptied();
  }

  queueEmptied(): void {
    // A resumed request may be a write-back, whose reply lets the kernel queue more of them. So commands wait for the
    // queue to empty again, unless there has been no write-back for a long time.
    const noRequestWaited = this.#requests.isEmpty;
    this.#requests.resume();
    if (noRequestWaited || this.#messagesSinceWriteBack >= MAX_MESSAGES_TO_WAIT) this.#commands.resume();
  }
}
