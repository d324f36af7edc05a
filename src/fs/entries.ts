import { sortedByText } from "../store/sorted-map.ts";
import type { Directory, Inode } from "./inode.ts";

/** A file name. Linux names are bytes in no particular encoding, so this is Latin-1: one character for each byte. */
export type Name = string;

export const NAME_MAX = 255;

/** The inode that a name in a directory refers to, and the name's place in listings. */
export interface Binding {
  readonly target: Inode;
  /** The entry's sort key in listings, fixed for as long as it exists. Newer entries have higher positions. */
  readonly position: number;
}

export interface Entry extends Binding {
  readonly parent: Directory;
  readonly name: Name;
}

/**
 * The entries that refer to an inode. Nearly every inode has just one, which is stored without a Set to save memory.
 */
export type Links = Entry | Set<Entry> | undefined;

interface Slot extends Omit<Entry, "target"> {
  /** Undefined once the entry has been removed. The slot stays in `#byPosition` until that array is compacted. */
  target: Inode | undefined;
}

export const linksOf = ({ links }: Inode): ReadonlyArray<Entry> =>
  links instanceof Set ? [...links] : links ? [links] : [];

/** Points a slot at another inode, or at none, and updates the `links` of the old and the new target. */
const retarget = (slot: Slot, target: Inode | undefined): void => {
  const entry = slot as Entry;
  const former = slot.target;
  if (former?.links instanceof Set) {
    former.links.delete(entry);
    if (former.links.size === 1) former.links = former.links.values().next().value;
  } else if (former !== undefined) former.links = undefined;
  slot.target = target;
  if (target?.links instanceof Set) target.links.add(entry);
  else if (target !== undefined) target.links = target.links === undefined ? entry : new Set([target.links, entry]);
};

/**
 * The entries of one directory, by name and by position.
 *
 * Invariants: at most half of the slots of `#byPosition` are removed ones, and each entry is in its target's `links`.
 */
export class Entries {
  readonly #parent: Directory;
  readonly #byName = sortedByText<Slot>();
  #byPosition: Array<Slot> = [];
  /** False after an entry is restored with its former position: it is appended, and the next listing sorts it in. */
  #isSorted = true;
  #nextPosition = 1;
  /** The last search of `#byName`, since creating or removing a file asks for the same name several times. */
  #lastName: Name | undefined = undefined;
  #lastSlot: Slot | undefined = undefined;

  constructor(parent: Directory) {
    this.#parent = parent;
  }

  get size(): number {
    return this.#byName.size;
  }

  get(name: Name): Inode | undefined {
    return this.#find(name)?.target;
  }

  /** Returns a copy, which later changes to the directory do not affect. */
  bindingOf(name: Name): Binding | undefined {
    const entry = this.#find(name) as Entry | undefined;
    return entry && { target: entry.target, position: entry.position };
  }

  /**
   * Adds or replaces an entry. An existing name keeps its position, so a listing in progress does not miss a name that
   * a rename replaces. `formerPosition` overrides that, to restore an entry to where it once was.
   */
  set(name: Name, target: Inode, formerPosition?: number): void {
    const existing = this.#find(name);
    if (existing !== undefined && (formerPosition ?? existing.position) === existing.position) {
      retarget(existing, target);
      return;
    }
    if (existing !== undefined) this.delete(name);
    if (formerPosition !== undefined) this.#isSorted = false;
    const slot = { parent: this.#parent, name, position: formerPosition ?? this.#nextPosition++, target: undefined };
    retarget(slot, target);
    this.#byName.set(name, slot);
    this.#lastName = undefined;
    this.#byPosition.push(slot);
  }

  delete(name: Name): void {
    const slot = this.#find(name);
    if (slot === undefined) return;
    this.#byName.delete(name);
    this.#lastName = this.#lastSlot = undefined;
    retarget(slot, undefined);
    if (this.#byPosition.length > 2 * this.#byName.size) {
      this.#byPosition = this.#byPosition.filter(({ target }) => target !== undefined);
    }
  }

  /** The entries, in no particular order. They are not copies, and are valid only until the directory changes. */
  all(): ReadonlyArray<Entry> {
    return this.#byPosition.filter((slot): slot is Entry => slot.target !== undefined);
  }

  /**
   * Visits the entries whose position is below `position`, newest first, until `visit` returns false. In that order a
   * listing never reaches entries that were added after it began, so it always ends.
   */
  visitBelow(position: number, visit: (entry: Entry) => boolean): void {
    if (!this.#isSorted) this.#byPosition.sort((a, b) => a.position - b.position);
    this.#isSorted = true;
    for (let index = this.#countBelow(position) - 1; index >= 0; index--) {
      const slot = this.#byPosition[index];
      if (slot?.target !== undefined && !visit(slot as Entry)) return;
    }
  }

  #find(name: Name): Slot | undefined {
    if (name !== this.#lastName) {
      this.#lastName = name;
      this.#lastSlot = this.#byName.get(name);
    }
    return this.#lastSlot;
  }

  #countBelow(position: number): number {
    let low = 0;
    let high = this.#byPosition.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#byPosition[middle] as Slot).position < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
