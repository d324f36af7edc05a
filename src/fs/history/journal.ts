import type { Binding, Name } from "../entries.ts";
import type { Watcher } from "../filesystem.ts";
import type { Directory, Inode } from "../inode.ts";
import type { Space } from "../space.ts";
import { bytesOf, type Image, type State } from "./image.ts";

/** About what one record takes of the heap, beside its image or its name. */
export const RECORD_BYTES = 128;

/** How the tree differed at some instant from what it is now. Null and undefined are for what did not exist. */
export interface Difference {
  readonly states: ReadonlyMap<Inode, State | null>;
  readonly names: ReadonlyMap<Directory, ReadonlyMap<Name, Binding | undefined>>;
}

/**
 * One instant of the tree, kept as the former state of whatever has changed since. Starting one costs nothing,
 * and going back to it costs as much as has changed.
 */
export class Journal implements Watcher, Difference {
  readonly states: Map<Inode, Image | null> = new Map();
  readonly names: Map<Directory, Map<Name, Binding | undefined>> = new Map();
  readonly #space: Space;

  constructor(space: Space) {
    this.#space = space;
  }

  born(inode: Inode): void {
    if (!this.states.has(inode)) this.record(inode, null);
  }

  changing(inode: Inode, image: () => Image): void {
    // A file that is open but has no name is no part of the tree.
    if (inode.linkCount > 0 && !this.states.has(inode)) this.record(inode, image());
  }

  renaming(parent: Directory, name: Name, target: Inode | undefined): void {
    if (target?.linkCount === 0) this.born(target);
    const names = this.names.get(parent);
    if (names?.has(name)) {
      // A name that came and went leaves no trace, so temporary files do not make a journal grow.
      if (target === undefined && names.get(name) === undefined) this.forgetName(parent, name);
      return;
    }
    this.names.getOrInsertComputed(parent, () => new Map()).set(name, parent.entries.bindingOf(name));
    this.#space.chargeHistory(RECORD_BYTES + name.length);
  }

  died(inode: Inode): void {
    if (this.states.get(inode) === null) this.forget(inode);
  }

  /** An inode as it was at the instant. */
  stateOf(inode: Inode): State {
    return this.states.get(inode) ?? inode;
  }

  /** A directory's entries at the instant, oldest first. */
  entriesOf(directory: Directory): ReadonlyArray<Binding & { readonly name: Name }> {
    const changed = this.names.get(directory) ?? new Map<Name, undefined>();
    const kept = directory.entries.all().filter(({ name }) => !changed.has(name));
    const former = [...changed].flatMap(([name, binding]) => (binding === undefined ? [] : { ...binding, name }));
    return [...kept, ...former]
      .map(({ name, target, position }) => ({ name, target, position }))
      .sort((a, b) => a.position - b.position);
  }

  /** Makes the instant the present. */
  clear(): void {
    for (const inode of this.states.keys()) this.forget(inode);
    for (const [parent, names] of this.names) for (const name of names.keys()) this.forgetName(parent, name);
  }

  record(inode: Inode, image: Image | null): void {
    const bytes = image !== null && image.holders++ === 0 ? bytesOf(image) : 0;
    this.forget(inode);
    this.states.set(inode, image);
    this.#space.chargeHistory(RECORD_BYTES + bytes);
  }

  forget(inode: Inode): void {
    const image = this.states.get(inode);
    if (image === undefined) return;
    this.states.delete(inode);
    this.#space.chargeHistory(-RECORD_BYTES);
    if (image === null || --image.holders > 0) return;
    this.#space.chargeHistory(-bytesOf(image));
    image.data?.punch(0n);
  }

  forgetName(parent: Directory, name: Name): void {
    const names = this.names.get(parent);
    if (!names?.delete(name)) return;
    if (names.size === 0) this.names.delete(parent);
    this.#space.chargeHistory(-RECORD_BYTES - name.length);
  }
}
