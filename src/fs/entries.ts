import { sortedByText } from "../store/sorted-map.ts";

/** A file name: bytes, one in each character, in no particular encoding. */
export type Name = string;

export const NAME_MAX = 255;

export interface Entry<Target> {
  readonly name: Name;
  /** Orders the entry among the others for as long as it exists. Newer entries have higher positions. */
  readonly position: number;
  readonly target: Target;
}

interface Slot<Target> extends Omit<Entry<Target>, "target"> {
  /** Gone once the entry has been removed. */
  target: Target | undefined;
}

/**
 * The entries of one directory, by name and by position.
 *
 * Invariant: `#byPosition` is sorted, and at most half of its slots are removed ones.
 */
export class Entries<Target> {
  readonly #byName = sortedByText<Slot<Target>>();
  #byPosition: Array<Slot<Target>> = [];
  #nextPosition = 1;

  get size(): number {
    return this.#byName.size;
  }

  get(name: Name): Target | undefined {
    return this.#byName.get(name)?.target;
  }

  /** A name that exists keeps its position, so a listing never misses a file that a rename replaces. */
  set(name: Name, target: Target): void {
    const existing = this.#byName.get(name);
    if (existing !== undefined) {
      existing.target = target;
      return;
    }
    const slot = { name, position: this.#nextPosition++, target };
    this.#byName.set(name, slot);
    this.#byPosition.push(slot);
  }

  delete(name: Name): void {
    const slot = this.#byName.get(name);
    if (slot === undefined) return;
    this.#byName.delete(name);
    slot.target = undefined;
    if (this.#byPosition.length > 2 * this.#byName.size) {
      this.#byPosition = this.#byPosition.filter(({ target }) => target !== undefined);
    }
  }

  /**
   * Visits the entries below a position, newest first, until `visit` returns false.
   * In that order a listing never meets what was added after it began, so it always ends.
   */
  visitBelow(position: number, visit: (entry: Entry<Target>) => boolean): void {
    for (let index = this.#countBelow(position) - 1; index >= 0; index--) {
      const slot = this.#byPosition[index];
      if (slot?.target !== undefined && !visit(slot as Entry<Target>)) return;
    }
  }

  #countBelow(position: number): number {
    let low = 0;
    let high = this.#byPosition.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#byPosition[middle] as Slot<Target>).position < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
