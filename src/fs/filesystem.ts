import * as Effect from "effect/Effect";
import type { Timestamp } from "../../ffi/clock.ts";
import { S_IFDIR } from "../../ffi/constants.ts";
import type { BlockStore } from "../store/block-store.ts";
import type { Name } from "./entries.ts";
import { EINVAL, EISDIR, ENOTDIR, type Errno, ESTALE } from "./errno.ts";
import { attributesOf, capture, type Image, type State } from "./history/image.ts";
import { Directory, type Inode, type RegularFile } from "./inode.ts";
import { InodeTable } from "./inode-table.ts";
import { LinkSearch } from "./link-search.ts";
import type { FilesystemOptions } from "./options.ts";
import { INODE_SPACE, inodeSpaceOf, Space } from "./space.ts";

/** An observer of changes to the tree. Journals implement it: see `history/journal.ts`. */
export interface Watcher {
  /** Called after an inode has entered the inode table, either new or restored. */
  afterAdd(inode: Inode): void;
  /** Called before an inode changes. `image` returns a copy of its current state, the same copy for all watchers. */
  beforeChange(inode: Inode, image: () => Image): void;
  /** Called before `name` is pointed at `target`, or removed if that is undefined. */
  beforeBind(parent: Directory, name: Name, target: Inode | undefined): void;
  /** Called after an inode has left the inode table. */
  afterEvict(inode: Inode): void;
}

/**
 * The inodes of one mount, and the primitives that add, link and evict them. The system calls are functions in the
 * other files of this folder.
 *
 * Invariants:
 * - An inode is in the table, and charged to `space`, from `addInode` until `evict`. That normally comes when its link
 *   count and lookup count are both zero.
 * - Code that changes an inode calls `beforeChange` first.
 */
export class Filesystem {
  readonly options: FilesystemOptions;
  readonly store: BlockStore;
  readonly space: Space;
  readonly now: () => Timestamp;
  readonly root: Directory;
  readonly linkSearch: LinkSearch = new LinkSearch();
  readonly #inodes = new InodeTable();
  #watchers: ReadonlyArray<Watcher> = [];
  #lastId = 0;
  #orphanCount = 0;

  constructor(options: FilesystemOptions, store: BlockStore, now: () => Timestamp) {
    this.options = options;
    this.store = store;
    this.space = new Space(options, store);
    this.now = now;
    const { uid, gid, permissions } = options.root;
    this.root = new Directory({ id: this.newId(), mode: S_IFDIR | permissions, uid, gid, time: now() });
    this.addInode(this.root);
    this.#setLinkCount(this.root, 2);
  }

  /** Whether any inode without a name still takes up space, because it is open or its FORGET has yet to come. */
  get hasOrphans(): boolean {
    return this.#orphanCount > 0;
  }

  inode(id: number): Effect.Effect<Inode, Errno<"ESTALE">> {
    const inode = this.#inodes.get(id);
    return inode === undefined ? ESTALE : Effect.succeed(inode);
  }

  directory(id: number): Effect.Effect<Directory, Errno<"ESTALE" | "ENOTDIR">> {
    const inode = this.#inodes.get(id);
    if (inode === undefined) return ESTALE;
    return inode.kind === "directory" ? Effect.succeed(inode) : ENOTDIR;
  }

  file(id: number): Effect.Effect<RegularFile, Errno<"ESTALE" | "EISDIR" | "EINVAL">> {
    const inode = this.#inodes.get(id);
    if (inode === undefined) return ESTALE;
    if (inode.kind === "file") return Effect.succeed(inode);
    return inode.kind === "directory" ? EISDIR : EINVAL;
  }

  newId(): number {
    return ++this.#lastId;
  }

  find(id: number): Inode | undefined {
    return this.#inodes.get(id);
  }

  /** Whether an inode is in the table. One that has been evicted can still be referred to by a journal. */
  has(inode: Inode): boolean {
    return this.#inodes.get(inode.id) === inode;
  }

  allInodes(): ReadonlyArray<Inode> {
    return this.#inodes.all();
  }

  get watchers(): ReadonlyArray<Watcher> {
    return this.#watchers;
  }

  watch(watcher: Watcher): void {
    this.#watchers = [...this.#watchers, watcher];
  }

  unwatch(watcher: Watcher): void {
    this.#watchers = this.#watchers.filter((other) => other !== watcher);
  }

  /** Must be called before an inode is changed, so that journals can record its current state. */
  beforeChange(inode: Inode): void {
    if (this.#watchers.length === 0) return;
    let image: Image | undefined;
    const imageOnce = (): Image => {
      image ??= capture(inode);
      return image;
    };
    for (const watcher of this.#watchers) watcher.beforeChange(inode, imageOnce);
  }

  markModified(inode: Inode, time: Timestamp = this.now()): void {
    this.beforeChange(inode);
    inode.modifyTime = inode.changeTime = time;
  }

  markChanged(inode: Inode, time: Timestamp = this.now()): void {
    this.beforeChange(inode);
    inode.changeTime = time;
  }

  /** Adds a new inode, which has no name yet, to the table, and charges its space. */
  addInode(inode: Inode): void {
    this.#inodes.add(inode);
    this.#account(inode, 1);
    for (const watcher of this.#watchers) watcher.afterAdd(inode);
  }

  /** Links `inode` under `name`, replacing any entry of that name. Updates link counts and times. */
  attach(parent: Directory, name: Name, inode: Inode, time: Timestamp): void {
    const replaced = parent.entries.get(name);
    this.markModified(parent, time);
    this.markChanged(inode, time);
    this.bind(parent, name, inode);
    if (inode.kind === "directory") parent.linkCount++;
    // A directory's first name adds two links: the name and `.`. It has a second name only during a rename.
    this.#setLinkCount(inode, inode.linkCount + (inode.kind === "directory" && inode.linkCount === 0 ? 2 : 1));
    if (replaced !== undefined) this.#dropLink(parent, replaced, time);
  }

  /** Removes an entry, updates link counts and times, and evicts the inode if it is now unused. */
  detach(parent: Directory, name: Name, time: Timestamp): void {
    const inode = parent.entries.get(name);
    if (inode === undefined) return;
    this.markModified(parent, time);
    this.bind(parent, name, undefined);
    this.#dropLink(parent, inode, time);
  }

  /** Swaps the inodes of two entries. Neither loses a link in between, so neither can be evicted. */
  exchange(first: Directory, firstName: Name, second: Directory, secondName: Name, time: Timestamp): void {
    const move = (inode: Inode | undefined, from: Directory, to: Directory, name: Name): void => {
      if (inode === undefined) return;
      this.markChanged(inode, time);
      this.bind(to, name, inode);
      if (inode.kind !== "directory") return;
      from.linkCount--;
      to.linkCount++;
    };
    const other = second.entries.get(secondName);
    this.markModified(first, time);
    this.markModified(second, time);
    move(first.entries.get(firstName), first, second, secondName);
    move(other, second, first, firstName);
  }

  /** Sets or removes an entry, and updates a directory's `..`. The caller must update link counts and times. */
  bind(parent: Directory, name: Name, target: Inode | undefined, formerPosition?: number): void {
    for (const watcher of this.#watchers) watcher.beforeBind(parent, name, target);
    if (target === undefined) parent.entries.delete(name);
    else parent.entries.set(name, target, formerPosition);
    if (target?.kind === "directory") target.parent = parent;
    if (target !== undefined) this.linkSearch.afterBind(parent, name, target);
  }

  /** Handles a FORGET: subtracts `count` from the inode's `lookupCount`, and evicts the inode if it is now unused. */
  forget(id: number, count: number): void {
    const inode = this.#inodes.get(id);
    if (inode === undefined) return;
    inode.lookupCount = Math.max(0, inode.lookupCount - count);
    this.#evictIfUnused(inode);
  }

  /** Removes an inode from the table and frees its space, even if it is open. No entry may still refer to it. */
  evict(inode: Inode): void {
    if (!this.has(inode)) return;
    this.beforeChange(inode);
    this.#inodes.delete(inode.id);
    this.#account(inode, -1);
    inode.linkCount = inode.lookupCount = 0;
    if (inode.kind === "file") inode.data?.punch(0n);
    for (const watcher of this.#watchers) watcher.afterEvict(inode);
  }

  /** Restores an inode to a former state, adding it back if it was evicted. The caller restores entries with `bind`. */
  restoreState(inode: Inode, state: State): void {
    const { size, xattrs, ...attributes } = attributesOf(state);
    const data = state.data?.share("live");
    if (this.has(inode)) {
      this.beforeChange(inode);
      this.#account(inode, -1);
    } else {
      this.#inodes.add(inode);
      for (const watcher of this.#watchers) watcher.afterAdd(inode);
    }
    Object.assign(inode, attributes, { xattrs });
    if (inode.kind === "file") {
      inode.data?.punch(0n);
      Object.assign(inode, { size, data });
    }
    this.#account(inode, 1);
  }

  /** Gives an inode a new id, which the kernel has not looked up. Requests that use the old id get ESTALE. */
  assignNewId(inode: Inode): void {
    this.#inodes.delete(inode.id);
    inode.id = this.newId();
    inode.lookupCount = 0;
    this.#inodes.add(inode);
  }

  /** Adds (1) or subtracts (-1) an inode's space and quota usage, and its part in the count of orphans. */
  #account(inode: Inode, sign: 1 | -1): void {
    if (inode.linkCount === 0) this.#orphanCount += sign;
    this.space.charge(inode, sign * inode.blockCount, sign);
    this.space.chargeInodeSpace(sign * (inodeSpaceOf(inode, inode) - INODE_SPACE));
  }

  #dropLink(parent: Directory, inode: Inode, time: Timestamp): void {
    this.markChanged(inode, time);
    if (inode.kind === "directory") parent.linkCount--;
    this.#setLinkCount(inode, inode.kind === "directory" && inode.linkCount === 2 ? 0 : inode.linkCount - 1);
    this.#evictIfUnused(inode);
  }

  #setLinkCount(inode: Inode, linkCount: number): void {
    if (inode.linkCount === 0) this.#orphanCount--;
    else if (linkCount === 0) this.#orphanCount++;
    else if (inode.kind !== "directory") this.space.chargeInodeSpace((linkCount - inode.linkCount) * INODE_SPACE);
    inode.linkCount = linkCount;
  }

  #evictIfUnused(inode: Inode): void {
    if (inode.linkCount === 0 && inode.lookupCount === 0) this.evict(inode);
  }
}
