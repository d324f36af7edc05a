import sortedBtree from "sorted-btree";

/** The package is CommonJS, and importers differ on whether its `default` is unwrapped. */
const BTree = (sortedBtree as { default?: typeof sortedBtree }).default ?? sortedBtree;

/** The positions from `start` up to but without `end`, which all have one value. */
export interface Range<Value = number> {
  readonly start: number;
  readonly end: number;
  readonly value: Value;
}

const ascending = (a: number, b: number): number => a - b;

/**
 * A number for each of up to 2^53 positions, held as ranges.
 *
 * Invariant: ranges are not empty, do not overlap, and differ in value where they touch.
 */
export class RangeMap {
  readonly #byStart = new BTree<number, Range>(undefined, ascending);

  /** The range that holds `position`, or else the first one after it. */
  atOrAfter(position: number): Range | undefined {
    const before = this.#byStart.getPairOrNextLower(position)?.[1];
    return before !== undefined && before.end > position ? before : this.#byStart.nextHigherPair(position)?.[1];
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
    this.clear(start, end);
    const before = this.#byStart.nextLowerPair(start)?.[1];
    const after = this.#byStart.get(end);
    const joinsBefore = before !== undefined && before.end === start && before.value === value;
    const joinsAfter = after !== undefined && after.value === value;
    if (joinsAfter) this.#byStart.delete(end);
    this.#put(joinsBefore ? before.start : start, joinsAfter ? after.end : end, value);
  }

  clear(start: number, end: number): void {
    if (start >= end) return;
    const last = this.#byStart.nextLowerPair(end)?.[1];
    if (last === undefined || last.end <= start) return;
    const before = this.#byStart.nextLowerPair(start)?.[1];
    this.#byStart.deleteRange(start, end, false);
    if (before !== undefined && before.end > start) this.#put(before.start, start, before.value);
    if (last.end > end) this.#put(end, last.end, last.value);
  }

  #put(start: number, end: number, value: number): void {
    this.#byStart.set(start, { start, end, value });
  }
}
