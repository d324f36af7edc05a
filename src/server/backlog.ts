import * as Effect from "effect/Effect";

/** Other clients can keep the queue from ever emptying. The kernel sends its FORGETs well within this many messages. */
const MOST_MESSAGES_AHEAD = 1024;

/** The kernel queues only a few write-backs at a time, so they can take far longer. A writer must not prolong that for ever. */
const MOST_WRITE_BACKS_AHEAD = 1 << 20;

/** Those who wait for the same thing, and how many messages have been served since the first of them came. */
class Waiters {
  served = 0;
  #all: Array<() => void> = [];

  readonly wait: Effect.Effect<void> = Effect.callback((resume) => {
    if (this.#all.push(() => resume(Effect.void)) === 1) this.served = 0;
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
  #sinceWriteBack = 0;

  readonly cleared: Effect.Effect<void> = this.#requests.wait;

  /** Also waits for the pages that the kernel has begun to write back, which syncfs(2) does not. Resumes after requests. */
  readonly drained: Effect.Effect<void> = this.#commands.wait;

  get hasWaiters(): boolean {
    return !this.#requests.isEmpty || !this.#commands.isEmpty;
  }

  pagesWrittenBack(): void {
    this.#sinceWriteBack = 0;
  }

  messageServed(): void {
    if (!this.#requests.isEmpty && ++this.#requests.served >= MOST_MESSAGES_AHEAD) this.#requests.resume();
    if (this.#commands.isEmpty) return;
    const sinceLast = Math.min(++this.#sinceWriteBack, ++this.#commands.served);
    if (sinceLast >= MOST_MESSAGES_AHEAD || this.#commands.served >= MOST_WRITE_BACKS_AHEAD) this.queueEmptied();
  }

  queueEmptied(): void {
    // An answer to a waiting write-back lets the kernel queue more.
    const wasIdle = this.#requests.isEmpty;
    this.#requests.resume();
    if (wasIdle || this.#sinceWriteBack >= MOST_MESSAGES_AHEAD) this.#commands.resume();
  }
}
