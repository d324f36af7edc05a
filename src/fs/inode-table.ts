import type { Inode } from "./inode.ts";

const PAGE_SLOTS = 32;

interface Page {
  readonly slots: Array<Inode | undefined>;
  count: number;
}

/**
 * Inodes by id, in small arrays ("pages") of consecutive ids. Ids are assigned in order, so pages fill densely. A
 * single Map would take four times the memory, and stall the mount whenever it is rehashed.
 */
export class InodeTable {
  readonly #pages = new Map<number, Page>();

  get(id: number): Inode | undefined {
    return this.#pages.get(Math.floor(id / PAGE_SLOTS))?.slots[id % PAGE_SLOTS];
  }

  /** A copy, so the table may change while the caller walks it. */
  all(): ReadonlyArray<Inode> {
    return [...this.#pages.values()].flatMap(({ slots }) => slots.filter((slot) => slot !== undefined));
  }

  /** The id must not be in the table. */
  add(inode: Inode): void {
    const page = this.#pages.getOrInsertComputed(Math.floor(inode.id / PAGE_SLOTS), emptyPage);
    page.slots[inode.id % PAGE_SLOTS] = inode;
    page.count++;
  }

  /** The id must be in the table. */
  delete(id: number): void {
    const number = Math.floor(id / PAGE_SLOTS);
    const page = this.#pages.get(number) as Page;
    page.slots[id % PAGE_SLOTS] = undefined;
    if (--page.count === 0) this.#pages.delete(number);
  }
}

const emptyPage = (): Page => ({ slots: new Array<undefined>(PAGE_SLOTS).fill(undefined), count: 0 });
