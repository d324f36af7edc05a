import { edenGC, gcAndSweep } from "bun:jsc";

/** A few megabytes of garbage, and a millisecond or two to collect it. */
const MESSAGES_BETWEEN_COLLECTIONS = 4096;

/** Fewer deleted inodes than this hold too little memory to stop for. */
const WORTH_COLLECTING = 10_000;

/**
 * Paces the garbage collector. Left alone it lets the heap grow to twice its live size before it looks,
 * and never looks at all while the thread sleeps.
 */
export class Collector {
  readonly #inodeCount: () => number;
  #messages = 0;
  #mostInodes = 0;

  constructor(inodeCount: () => number) {
    this.#inodeCount = inodeCount;
  }

  messageServed(): void {
    if (++this.#messages < MESSAGES_BETWEEN_COLLECTIONS) return;
    this.#messages = 0;
    this.#mostInodes = Math.max(this.#mostInodes, this.#inodeCount());
    edenGC();
  }

  /** A full collection takes as long as there are inodes left, so it is due only when most have gone. */
  get isDue(): boolean {
    const left = this.#inodeCount();
    return this.#mostInodes - left > Math.max(WORTH_COLLECTING, 3 * left);
  }

  collectAll(): void {
    this.#mostInodes = 0;
    gcAndSweep();
  }
}
