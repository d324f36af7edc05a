/** A place in a file, and the bad sector that a rule with an errno makes of it. */
import { PAGE_SIZE } from "../../ffi/memory.ts";
import type { RegularFile } from "../fs/inode.ts";
import type { InHeader } from "../protocol/structs.ts";
import { readCallerFile } from "../server/caller-thread.ts";
import type { Span, Transfer } from "./transfers.ts";

export const SECTOR_BYTES = 512;

export const touches = (transfer: Transfer, place: Span): boolean =>
  transfer.start < transfer.end && transfer.start < place.end && place.start < transfer.end;

/** How many bytes a call moves before it meets a bad place. Paging cannot be short, so it moves none. */
export const bytesBefore = (transfer: Transfer, place: Span): number =>
  transfer.isPaging || transfer.start >= place.start ? 0 : Number(place.start - transfer.start);

/** The same for all requests of one read or write, since a thread's counts change when its call returns. */
const callIdOf = (header: InHeader): string | undefined => {
  const counts = readCallerFile(header, `task/${header.pid}/io`)?.match(/^sysc[rw]: \d+$/gm);
  return counts ? `${header.pid} ${counts}` : undefined;
};

/**
 * Once a rule has fired, the place stays bad until the program has had the error. Take `times: 1`, a bad place at 4 KiB
 * and a read of 8 KiB from 0. The rule fires, and the read returns 4 KiB. The error is now owed, so the read from 4 KiB
 * fails, though the rule has no turn left.
 */
export class BadSector {
  readonly #place: Span;
  readonly #owed = { read: new WeakSet<RegularFile>(), write: new WeakSet<RegularFile>() };
  /** The last call that has come right up to the place. The kernel splits a large one, so it may go on. */
  readonly #arrivals = new WeakMap<RegularFile, string | undefined>();

  constructor(place: Span) {
    this.#place = place;
  }

  /** Whether a transfer is cut short or fails. `fires` is asked if it touches the place, and no error is owed. */
  stops(transfer: Transfer, header: InHeader, fires: () => boolean): boolean {
    const { op, file, end, isPaging } = transfer;
    if (end === this.#place.start && !isPaging) this.#arrivals.set(file, callIdOf(header));
    if (!touches(transfer, this.#place)) return false;
    const owed = this.#owed[op];
    if (!owed.has(file) && !fires()) return false;
    if (this.#hidesError(transfer, header)) owed.add(file);
    else owed.delete(file);
    return true;
  }

  /** The program gets no error from reading ahead, or from a call that has already moved some bytes. */
  #hidesError({ op, file, start, end, isPaging }: Transfer, header: InHeader): boolean {
    if (isPaging) return op === "read" && end - start > PAGE_SIZE;
    if (start < this.#place.start) return true;
    const arrival = this.#arrivals.get(file);
    this.#arrivals.delete(file);
    return arrival !== undefined && arrival === callIdOf(header);
  }
}
