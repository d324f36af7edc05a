import { gcAndSweep } from "bun:jsc";
import type { Filesystem } from "../fs/filesystem.ts";

/** A few megabytes of garbage, and a millisecond or two to collect it. */
const MESSAGES_BETWEEN_COLLECTIONS = 4096;

/** Fewer deleted inodes or extents than this hold too little memory to stop for. */
const WORTH_COLLECTING = 10_000;

/**
 * Paces the garbage collector. Left alone it lets the heap grow to twice its live size before it looks,
 * and never looks at all while the thread sleeps.
 */
export class Collector {
  readonly #fs: Filesystem;
  #messages = 0;
  #mostInodes = 0;
  #releasesCollected = 0;

  constructor(fs: Filesystem) {
    this.#fs = fs;
  }

  messageServed(): void {
    if (++this.#messages < MESSAGES_BETWEEN_COLLECTIONS) return;
    this.#messages = 0;
    this.#mostInodes = Math.max(this.#mostInodes, this.#fs.space.used.inodes);
    // Not `edenGC`, which waits: now and then the engine makes it a full collection, and that runs beside the mount.
    Bun.gc(false);
  }

  /** A full collection takes as long as there are inodes left, so it is due only when most have gone. */
  get isDue(): boolean {
    const left = this.#fs.space.used.inodes;
    const gone = Math.max(this.#mostInodes - left, this.#fs.store.releaseCount - this.#releasesCollected);
    return gone > Math.max(WORTH_COLLECTING, 3 * left);
  }

  collectAll(): void {
    this.#mostInodes = 0;
    this.#releasesCollected = this.#fs.store.releaseCount;
    gcAndSweep();
  }
}
