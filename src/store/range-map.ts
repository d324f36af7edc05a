import { type SortedMap, sortedByNumber } from "./sorted-map.ts";

/** The positions from `start` up to but without `end`, which all have one value. */
export interface Range<Value = number> {
  readonly start: number;
  readonly end: number;
  readonly value: Value;
}

/**
 * A number for each of up to 2^53 positions, held as ranges.
 *
 * Invariant: ranges are not empty, do not overlap, and differ in value where they touch.
 */
export class RangeMap {
  /** Most files are one range, and a tree would double their cost. So it is planted only for a second one. */
  #only: Range | undefined = undefined;
  #byStart: SortedMap<number, Range> | undefined = undefined;

  /** How many ranges there are. */
  get size(): number {
    return this.#byStart?.size ?? Number(this.#only !== undefined);
  }

  /** The range that holds `position`, or else the first one after it. */
  atOrAfter(position: number): Range | undefined {
    const tree = this.#byStart;
    const before = tree === undefined ? this.#only : tree.getPairOrNextLower(position)?.[1];
    return before !== undefined && before.end > position ? before : tree?.nextHigherPair(position)?.[1];
  }

  /** The longest run of one value, or of none, that begins at `start` and stops by `end`. */
  runAt(start: number, end: number): Range<number | undefined> {
    const range = this.atOrAfter(start);
    if (range === undefined) return { start, end, value: undefined };
    if (range.start > start) return { start, end: Math.min(range.start, end), value: undefined };
    return { start, end: Math.min(range.end, end), value: range.value };
  }

  /** The runs that make up a span, gaps included. The map may change while the caller walks them. */
  runs(start: number, end: number): Array<Range<number | undefined>> {
    const runs = [];
    for (let position = start; position < end; ) {
      const run = this.runAt(position, end);
      runs.push(run);
      position = run.end;
    }
    return runs;
  }

  set(start: number, end: number, value: number): void {
    if (start >= end) return;
    const before = this.atOrAfter(start - 1);
    const after = this.atOrAfter(end);
    const joined = {
      start: before?.value === value ? Math.min(before.start, start) : start,
      end: after?.value === value && after.start <= end ? after.end : end,
      value,
    };
    this.clear(joined.start, joined.end);
    this.#insert(joined);
  }

  /** Adds to each value of a span. No value counts as zero, and zero becomes none. */
  add(start: number, end: number, amount: number): void {
    for (const run of this.runs(start, end)) {
      const sum = (run.value ?? 0) + amount;
      if (sum === 0) this.clear(run.start, run.end);
      else this.set(run.start, run.end, sum);
    }
  }

  clear(start: number, end: number): void {
    if (start >= end) return;
    for (let range = this.atOrAfter(start); range !== undefined && range.start < end; range = this.atOrAfter(start)) {
      this.#remove(range);
      if (range.start < start) this.#insert({ start: range.start, end: start, value: range.value });
      if (range.end > end) this.#insert({ start: end, end: range.end, value: range.value });
    }
  }

  #insert(range: Range): void {
    if (this.#only !== undefined) {
      this.#byStart = sortedByNumber();
      this.#byStart.set(this.#only.start, this.#only);
    }
    this.#byStart?.set(range.start, range);
    this.#only = this.#byStart === undefined ? range : undefined;
  }

  #remove(range: Range): void {
    this.#only = undefined;
    this.#byStart?.delete(range.start);
    if (this.#byStart?.size === 0) this.#byStart = undefined;
  }
}
