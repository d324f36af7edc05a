import type { Binding, Name } from "../entries.ts";
import type { Watcher } from "../filesystem.ts";
import type { Directory, Inode } from "../inode.ts";
import type { Space } from "../space.ts";
import { type Image, imageBytes, type State } from "./image.ts";

/** The approximate heap size of one record, not counting its image or its name. */
export const RECORD_BYTES = 128;

/**
 * What must change to turn the live tree into an earlier one. Inodes and names that are not listed stay as they are.
 */
export interface Difference {
  /** The earlier state of each inode, or null if it did not exist. */
  readonly states: ReadonlyMap<Inode, State | null>;
  /** For each directory, what each name referred to, or undefined if it did not exist. */
  readonly names: ReadonlyMap<Directory, ReadonlyMap<Name, Binding | undefined>>;
}

/**
 * A journal preserves the tree as it was at one moment, its baseline, without copying it. Unlike the journal of a disk
 * filesystem it is not an ordered log: it holds only old values, at most one for each inode and each name.
 *
 * It starts empty, and is passed to `Filesystem.watch`. The first time that an inode changes after that, the journal
 * records the inode's former state (an `Image`), or null if the inode is new. The first time that a directory entry
 * changes, it records what the name referred to. Later changes to the same inode or name add nothing.
 *
 * So the baseline is the live tree with the records laid over it. `stateOf` and `entriesOf` read it that way, and
 * `revert` applies the records to the live tree. Starting a journal takes constant time, and its memory and the time to
 * revert grow with what has changed. That memory is charged to `Space` as history until `clear` is called.
 *
 * Each snapshot is a journal, and so is each export in progress. `Durability` is one whose baseline is what would
 * survive a power cut.
 */
export class Journal implements Watcher, Difference {
  readonly states: Map<Inode, Image | null> = new Map();
  readonly names: Map<Directory, Map<Name, Binding | undefined>> = new Map();
  readonly #space: Space;

  constructor(space: Space) {
    this.#space = space;
  }

  afterAdd(inode: Inode): void {
    if (!this.states.has(inode)) this.record(inode, null);
  }

  beforeChange(inode: Inode, image: () => Image): void {
    // An inode without a name, such as an unlinked file that is still open, is not part of the tree.
    if (inode.linkCount > 0 && !this.states.has(inode)) this.record(inode, image());
  }

  beforeBind(parent: Directory, name: Name, target: Inode | undefined): void {
    // An inode that gets its first name, such as an O_TMPFILE file, is new to the tree even if it existed before.
    if (target?.linkCount === 0) this.afterAdd(target);
    const names = this.names.get(parent);
    if (names?.has(name)) {
      // Drop the record of a name that was created and then removed, so temporary files do not make a journal grow.
      if (target === undefined && names.get(name) === undefined) this.discardName(parent, name);
      return;
    }
    this.names.getOrInsertComputed(parent, () => new Map()).set(name, parent.entries.bindingOf(name));
    this.#space.chargeHistory(RECORD_BYTES + name.length);
  }

  afterEvict(inode: Inode): void {
    if (this.states.get(inode) === null) this.discard(inode);
  }

  /** An inode's state at the baseline. For an inode that did not exist then, its current state. */
  stateOf(inode: Inode): State {
    return this.states.get(inode) ?? inode;
  }

  /** A directory's entries at the baseline, oldest first. */
  entriesOf(directory: Directory): ReadonlyArray<Binding & { readonly name: Name }> {
    const changed = this.names.get(directory) ?? new Map<Name, undefined>();
    const kept = directory.entries.all().filter(({ name }) => !changed.has(name));
    const former = [...changed].flatMap(([name, binding]) => (binding === undefined ? [] : { ...binding, name }));
    return [...kept, ...former]
      .map(({ name, target, position }) => ({ name, target, position }))
      .sort((a, b) => a.position - b.position);
  }

  /** Discards all records, which makes the current tree the baseline. */
  clear(): void {
    for (const inode of this.states.keys()) this.discard(inode);
    for (const [parent, names] of this.names) for (const name of names.keys()) this.discardName(parent, name);
  }

  /** Sets or replaces an inode's record. An image that several journals share is charged only once. */
  record(inode: Inode, image: Image | null): void {
    const bytes = image !== null && image.journalCount++ === 0 ? imageBytes(image) : 0;
    this.discard(inode);
    this.states.set(inode, image);
    this.#space.chargeHistory(RECORD_BYTES + bytes);
  }

  /** Discards an inode's record, and releases the image's blocks if no other journal has that image. */
  discard(inode: Inode): void {
    const image = this.states.get(inode);
    if (image === undefined) return;
    this.states.delete(inode);
    this.#space.chargeHistory(-RECORD_BYTES);
    if (image === null || --image.journalCount > 0) return;
    this.#space.chargeHistory(-imageBytes(image));
    image.data?.punch(0n);
  }

  discardName(parent: Directory, name: Name): void {
    const names = this.names.get(parent);
    if (!names?.delete(name)) return;
    if (names.size === 0) this.names.delete(parent);
    this.#space.chargeHistory(-RECORD_BYTES - name.length);
  }
}
