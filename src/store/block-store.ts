import { FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE } from "../../ffi/constants.ts";
import { check, errnos } from "../../ffi/errno.ts";
import { close, fallocate, memfdCreate, pread, pwrite } from "../../ffi/io.ts";
import { type Range, RangeMap } from "./range-map.ts";

export const BLOCK_SIZE = 4096;

const byteOffset = (block: number, skip = 0): bigint => (BigInt(block) << 12n) + BigInt(skip);

/**
 * Numbered blocks in a memfd, outside the JavaScript heap, counted by reference.
 *
 * A block number is never used twice. The memfd is sparse, so numbers cost nothing, 2^51 of them last for decades,
 * and a new block cannot show anybody's former bytes.
 */
export class BlockStore {
  readonly #fd = check("memfd_create", memfdCreate("memfsd"));
  #nextBlock = 0;
  /** For each shared block, how many references it has beyond the first. */
  readonly #extraReferences = new RangeMap();
  /** Blocks without a reference, whose memory the system has yet to get back. */
  readonly #garbage = new RangeMap();

  /** Returns the first of `count` new blocks. They read as zeros, and take memory only once written. */
  allocate(count: number): number {
    // Paying back first keeps the memfd no larger than the most that was ever in use.
    this.reclaim(count);
    this.#nextBlock += count;
    return this.#nextBlock - count;
  }

  retain(start: number, end: number): void {
    for (const run of this.#extraReferences.runs(start, end)) {
      this.#extraReferences.set(run.start, run.end, (run.value ?? 0) + 1);
    }
  }

  release(start: number, end: number): void {
    for (const run of this.#extraReferences.runs(start, end)) {
      if (run.value === undefined) this.#garbage.set(run.start, run.end, 0);
      else if (run.value === 1) this.#extraReferences.clear(run.start, run.end);
      else this.#extraReferences.set(run.start, run.end, run.value - 1);
    }
  }

  /** The run of blocks from `start` that are alike: it has a value if they are shared, and must not be written. */
  sharingAt(start: number, end: number): Range<number | undefined> {
    return this.#extraReferences.runAt(start, end);
  }

  /**
   * Gives the memory of up to `limit` released blocks back to the system, and says whether any may be left.
   * That takes time, so deleting a large file leaves it to idle moments and to later allocations.
   */
  reclaim(limit: number): boolean {
    for (let left = limit; left > 0; ) {
      const range = this.#garbage.atOrAfter(0);
      if (range === undefined) return false;
      const count = Math.min(range.end - range.start, left);
      const mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
      check("fallocate", fallocate(this.#fd, mode, byteOffset(range.start), byteOffset(count)));
      this.#garbage.clear(range.start, range.start + count);
      left -= count;
    }
    return true;
  }

  /** Fills `into` from `skip` bytes after the start of `block`. */
  read(block: number, skip: number, into: Uint8Array): void {
    const count = check("pread", pread(this.#fd, into, byteOffset(block, skip)));
    if (count < into.length) into.fill(0, count);
  }

  /** Returns how many bytes were written, which is all of them unless the system has no memory to give. */
  write(block: number, skip: number, bytes: Uint8Array): number {
    const count = pwrite(this.#fd, bytes, byteOffset(block, skip));
    return count === -errnos.ENOMEM || count === -errnos.ENOSPC ? 0 : check("pwrite", count);
  }

  close(): void {
    close(this.#fd);
  }
}
