/** FUSE shows an `msync` as an `fdatasync` of the whole file. The client sees the call itself, and tells its range. */
import type { MappedRange } from "../../control/exploring.ts";
import type { Inode } from "../../fs/inode.ts";
import { type SortedMap, sortedByNumber } from "../../store/sorted-map.ts";
import type { Alteration, ByteRange, Step } from "./record.ts";

/** The ranges of the `msync` calls that are under way. */
export class ExpectedMsyncs {
  readonly #byThread = new Map<number, Array<MappedRange>>();

  /** The kernel sends one request for each range, in this order. */
  expect(thread: number, ranges: ReadonlyArray<MappedRange>): void {
    this.#byThread.set(thread, [...ranges]);
  }

  /**
   * The range of a request to sync a file's data, if that is part of an `msync`. A client in another PID namespace has
   * other numbers for threads, so the thread decides only between several calls on one file.
   */
  take(thread: number, file: Inode): ByteRange | undefined {
    const queues = [this.#byThread.get(thread), ...this.#byThread.values()];
    const range = queues.find((queue) => queue?.[0]?.inode === file.id)?.shift();
    for (const [each, queue] of this.#byThread) if (queue.length === 0) this.#byThread.delete(each);
    return range && { start: BigInt(range.start), end: BigInt(range.end) };
  }
}

const pieceOf = (write: Alteration & { readonly kind: "data" }, start: bigint, end: bigint): Alteration => {
  const { bytes } = write;
  const part =
    bytes instanceof Uint8Array ? bytes.subarray(Number(start - write.start), Number(end - write.start)) : bytes;
  return { kind: "data", start, end, bytes: part };
};

/** Returns a function that splits a write wherever the range of an `msync` ends, so that a sync covers whole changes. */
export const splitAtSyncedRanges = (steps: ReadonlyArray<Step>) => {
  const edgesByFile = new Map<Inode, SortedMap<number, bigint>>();
  for (const { sync } of steps) {
    if (sync?.scope !== "data" || sync.range === undefined) continue;
    const edges = edgesByFile.getOrInsertComputed(sync.inode, () => sortedByNumber());
    for (const edge of [sync.range.start, sync.range.end]) edges.set(Number(edge), edge);
  }

  return (file: Inode, alteration: Alteration): ReadonlyArray<Alteration> => {
    const edges = edgesByFile.get(file);
    if (edges === undefined || alteration.kind !== "data") return [alteration];
    const pieces: Array<Alteration> = [];
    for (let start = alteration.start; start < alteration.end; ) {
      const edge = edges.nextHigherPair(Number(start))?.[1];
      const end = edge !== undefined && edge < alteration.end ? edge : alteration.end;
      pieces.push(pieceOf(alteration, start, end));
      start = end;
    }
    return pieces;
  };
};
