import { gcAndSweep } from "bun:jsc";
import type { Filesystem } from "../fs/filesystem.ts";

/** This many messages produce a few megabytes of garbage, which takes a millisecond or two to collect. */
const MESSAGES_BETWEEN_COLLECTIONS = 2048;

/** Fewer deleted inodes or extents than this do not free enough memory to justify the pause of a full collection. */
const MIN_FREED_TO_COLLECT = 10_000;

/**
 * Schedules garbage collections. By default the engine lets the heap grow to twice its live size before it collects,
 * and never collects while the thread sleeps.
 */
export class Collector {
  readonly #fs: Filesystem;
  #messages = 0;
  #peakInodes = 0;
  #extentsCollected = 0;

  constructor(fs: Filesystem) {
    this.#fs = fs;
  }

  messageServed(): void {
    if (++this.#messages < MESSAGES_BETWEEN_COLLECTIONS) return;
    this.#messages = 0;
    this.#peakInodes = Math.max(this.#peakInodes, this.#fs.space.used.inodes);
    // This does not block, unlike `edenGC`. The engine sometimes makes it a full collection, which must run
    // concurrently with serving requests.
    Bun.gc(false);
  }

  /**
   * Whether to run `collectAll`. Its pause grows with the number of live inodes, so it is worthwhile only when far more
   * inodes or extents have been freed than there are inodes left.
   */
  get isDue(): boolean {
    const liveInodes = this.#fs.space.used.inodes;
    const freed = Math.max(this.#peakInodes - liveInodes, this.#fs.store.droppedExtents - this.#extentsCollected);
    return freed > Math.max(MIN_FREED_TO_COLLECT, 3 * liveInodes);
  }

  collectAll(): void {
    this.#peakInodes = 0;
    this.#extentsCollected = this.#fs.store.droppedExtents;
    gcAndSweep();
  }
}
