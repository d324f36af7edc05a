/**
 * Works out the file offsets of an entry's stored bytes, for ordinary files and for GNU tar's four sparse formats (old
 * GNU, 0.0, 0.1 and 1.0).
 */
import { ArchiveError, corrupt, quoted } from "./archive-error.ts";
import type { ByteReader } from "./byte-reader.ts";
import { type Entry, type Span, totalLength } from "./entry.ts";
import type { Headers } from "./header-reader.ts";
import { requireSpansFit, SPANS_MAX } from "./limits.ts";
import { decodeCount } from "./pax.ts";
import { GNU, GNU_SPARSE_BLOCK, readNumber, readText, TAR_BLOCK, TYPEFLAGS, USTAR } from "./tar-header.ts";

export type Layout = Pick<Entry, "size" | "spans">;

const SIZE_MAX = 2n ** 63n - 1n;
const NUMBER_LENGTH = 12;
const LABEL = "a number in a sparse map";

/** Collects alternating offsets and lengths into runs of data, and validates each run as soon as it is complete. */
class SparseMap {
  readonly #size: bigint;
  readonly #spans: Array<Span> = [];
  #offset: bigint | undefined;
  #end = 0n;
  #count = 0;

  constructor(size: bigint) {
    if (size < 0n || size > SIZE_MAX) throw corrupt("a size is out of range");
    this.#size = size;
  }

  add(number: bigint): void {
    const offset = this.#offset;
    this.#offset = offset === undefined ? number : undefined;
    if (offset === undefined) return;
    requireSpansFit(++this.#count);
    if (offset < this.#end || number < 0n) throw corrupt("the runs of a sparse file are out of order");
    this.#end = offset + number;
    if (this.#end > this.#size) throw corrupt("a run of a sparse file lies past its end");
    if (number > 0n) this.#spans.push({ offset, length: number });
  }

  layout(storedLength: bigint): Layout {
    if (this.#offset !== undefined || totalLength(this.#spans) !== storedLength) {
      throw corrupt("the map of a sparse file does not match its data");
    }
    return { size: this.#size, spans: this.#spans };
  }
}

/** In the old GNU format, the map starts in the header and continues in extra blocks, which the size field excludes. */
const readOldMap = async (input: ByteReader, header: Buffer, stored: bigint): Promise<Layout> => {
  const map = new SparseMap(readNumber(header, GNU.realsize));
  let block = header;
  let fields: typeof GNU_SPARSE_BLOCK = GNU;
  for (;;) {
    const { start, length } = fields.sparse;
    let at = start;
    for (; at < start + length && block[at] !== 0; at += NUMBER_LENGTH) {
      map.add(readNumber(block, { label: "sparse map", start: at, length: NUMBER_LENGTH }));
    }
    if (block[fields.isextended.start] === 0) return map.layout(stored);
    if (at < start + length) throw corrupt("the map of a sparse file goes on after its end");
    block = await input.exactly(TAR_BLOCK);
    fields = GNU_SPARSE_BLOCK;
  }
};

/** Format 1.0 begins the data with lines of decimal numbers: how many runs, then each offset and length. */
const readMapInData = async (input: ByteReader, size: bigint, stored: bigint): Promise<Layout> => {
  const map = new SparseMap(size);
  let storedLeft = stored;
  let numbersLeft: number | undefined;
  let partial = "";
  while (numbersLeft !== 0) {
    storedLeft -= BigInt(TAR_BLOCK);
    if (storedLeft < 0n || partial.length > TAR_BLOCK) throw corrupt("the map of a sparse file has no end");
    const lines = (partial + (await input.exactly(TAR_BLOCK)).toString("latin1")).split("\n");
    partial = lines.pop() ?? "";
    for (const line of lines) {
      const number = decodeCount(LABEL, line);
      if (numbersLeft === undefined) requireSpansFit(number);
      else map.add(number);
      numbersLeft = numbersLeft === undefined ? 2 * Number(number) : numbersLeft - 1;
      if (numbersLeft === 0) break;
    }
  }
  return map.layout(storedLeft);
};

/**
 * Reads the sparse map, if any, and leaves `input` at the file's first data byte. `stored` is the headers' size field.
 */
export const readLayout = (
  input: ByteReader,
  { block, records }: Headers,
  stored: bigint,
): Layout | Promise<Layout> => {
  if (readText(block, USTAR.typeflag) === TYPEFLAGS.oldSparse) return readOldMap(input, block, stored);
  const major = records.get("GNU.sparse.major") ?? "0";
  const realSize = records.get("GNU.sparse.realsize") ?? records.get("GNU.sparse.size");
  if (major === "0" && realSize === undefined && !records.has("GNU.sparse.map")) {
    if (stored > SIZE_MAX) throw corrupt("a size is out of range");
    return { size: stored, spans: stored > 0n ? [{ offset: 0n, length: stored }] : [] };
  }

  const size = decodeCount("the size of a sparse file", realSize);
  const version = `${major}.${records.get("GNU.sparse.minor") ?? "0"}`;
  if (version === "1.0") return readMapInData(input, size, stored);
  if (major !== "0") throw new ArchiveError(`sparse format ${quoted(version)} is not supported`);
  const map = new SparseMap(size);
  // Split off just enough numbers to exceed the limit on runs, so that a huge map is refused quickly.
  const numbers = (records.get("GNU.sparse.map") || undefined)?.split(",", 2 * (SPANS_MAX + 2)) ?? [];
  for (const number of numbers) map.add(decodeCount(LABEL, number));
  return map.layout(stored);
};
