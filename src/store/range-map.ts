import { type SortedMap, sortedByNumber } from "./sorted-map.ts";

/** The positions from `start` up to but not including `end`, which all have the same value. */
export interface Range<Value = number> {
  readonly start: number;
  readonly end: number;
  readonly value: Value;
}

/**
 * A map from integer positions (below 2^53) to numbers, in which consecutive positions with the same value are stored
 * as one range.
 *
 * Invariant: ranges are not empty and do not overlap, and adjacent ones have different values.
 */
export class RangeMap {
  /** Most files have one range, and a tree would double their memory. It is created only when a second is added. */
  #only: Range | undefined = undefined;
  #byStart: SortedMap<number, Range> | undefined = undefined;

  /** How many ranges there are. */
  get size(): number {
    return this.#byStart?.size ?? Number(this.#only !== undefined);
  }

  /** All of them, in order. A range is never altered, so a copy of the map has the same objects. */
  get ranges(): ReadonlyArray<Range> {
    return this.#byStart?.valuesArray() ?? (this.#only === undefined ? [] : [this.#only]);
  }

  /** Makes this map the same as `source`. */
  copyFrom(source: RangeMap): void {
    this.#only = source.#only;
    this.#byStart = source.#byStart?.greedyClone(true);
  }

  /** The range that holds `position`, or else the first one after it. */
  atOrAfter(position: number): Range | undefined {
    const tree = this.#byStart;
    const before = tree === undefined ? this.#only : tree.getPairOrNextLower(position)?.[1];
    return before !== undefined && before.end > position ? before : tree?.nextHigherPair(position)?.[1];
  }

  /** The longest run from `start`, ending by `end`, that has a single value. In a gap that value is undefined. */
  runAt(start: number, end: number): Range<number | undefined> {
    const range = this.atOrAfter(start);
    if (range === undefined) return { start, end, value: undefined };
    if (range.start > start) return { start, end: Math.min(range.start, end), value: undefined };
    return { start, end: Math.min(range.end, end), value: range.value };
  }

  /** The runs from `start` to `end`, gaps included. They are copies, so the map may change during iteration. */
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

  /** Adds `amount` to each value from `start` to `end`. A missing value counts as zero, and a zero is removed. */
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
