import * as Effect from "effect/Effect";
import type { Timestamp } from "../../ffi/clock.ts";
import { S_IFDIR } from "../../ffi/constants.ts";
import type { BlockStore } from "../store/block-store.ts";
import type { Name } from "./entries.ts";
import { EINVAL, EISDIR, ENOTDIR, type Errno, ESTALE } from "./errno.ts";
import { attributesOf, capture, type Image, type State } from "./history/image.ts";
import { Directory, type Inode, type RegularFile } from "./inode.ts";
import { InodeTable } from "./inode-table.ts";
import type { FilesystemOptions } from "./options.ts";
import { INODE_SPACE, inodeSpaceOf, Space } from "./space.ts";

/** Hears of each change to the tree before it is made. */
export interface Watcher {
  /** An inode enters the table, new or brought back. */
  born(inode: Inode): void;
  /** `image` gives the inode as it still is, and gives all watchers the same. */
  changing(inode: Inode, image: () => Image): void;
  renaming(parent: Directory, name: Name, target: Inode | undefined): void;
  died(inode: Inode): void;
}

/**
 * The inodes of one mount, and how they come and go. The operations on them are functions in the files beside this one.
 *
 * Invariants: an inode is in the table, and charged to `space`, from `adopt` until it has neither links nor lookups.
 * Whoever changes an inode calls `beforeChange` first.
 */
export class Filesystem {
  readonly options: FilesystemOptions;
  readonly store: BlockStore;
  readonly space: Space;
  readonly now: () => Timestamp;
  readonly root: Directory;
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
    this.adopt(this.root);
    this.#setLinkCount(this.root, 2);
  }

  /** Whether inodes without a name still take up room. They may be open, or merely not forgotten yet. */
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

  /** Announces a change to an inode. */
  beforeChange(inode: Inode): void {
    if (this.#watchers.length === 0) return;
    let image: Image | undefined;
    const imageOnce = (): Image => {
      image ??= capture(inode);
      return image;
    };
    for (const watcher of this.#watchers) watcher.changing(inode, imageOnce);
  }

  markModified(inode: Inode, time: Timestamp = this.now()): void {
    this.beforeChange(inode);
    inode.modifyTime = inode.changeTime = time;
  }

  markChanged(inode: Inode, time: Timestamp = this.now()): void {
    this.beforeChange(inode);
    inode.changeTime = time;
  }

  /** Takes in a new inode, which has no name yet. */
  adopt(inode: Inode): void {
    this.#inodes.add(inode);
    this.#book(inode, 1);
    for (const watcher of this.#watchers) watcher.born(inode);
  }

  /** Gives `inode` one more name, in place of whatever had that name. */
  attach(parent: Directory, name: Name, inode: Inode, time: Timestamp): void {
    const replaced = parent.entries.get(name);
    this.markModified(parent, time);
    this.markChanged(inode, time);
    this.bind(parent, name, inode);
    if (inode.kind === "directory") parent.linkCount++;
    // A directory's first name brings its `.` along. It has a second only in the middle of a rename.
    this.#setLinkCount(inode, inode.linkCount + (inode.kind === "directory" && inode.linkCount === 0 ? 2 : 1));
    if (replaced !== undefined) this.#dropName(parent, replaced, time);
  }

  /** Takes a name away from the inode that has it. */
  detach(parent: Directory, name: Name, time: Timestamp): void {
    const inode = parent.entries.get(name);
    if (inode === undefined) return;
    this.markModified(parent, time);
    this.bind(parent, name, undefined);
    this.#dropName(parent, inode, time);
  }

  /** Swaps two names, which takes no link away even for a moment. */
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

  /** Sets or removes an entry, and nothing else: link counts and times are the caller's to keep. */
  bind(parent: Directory, name: Name, target: Inode | undefined, formerPosition?: number): void {
    for (const watcher of this.#watchers) watcher.renaming(parent, name, target);
    if (target === undefined) parent.entries.delete(name);
    else parent.entries.set(name, target, formerPosition);
    if (target?.kind === "directory") target.parent = parent;
  }

  /** The kernel has dropped `count` of its references. */
  forget(id: number, count: number): void {
    const inode = this.#inodes.get(id);
    if (inode === undefined) return;
    inode.lookupCount = Math.max(0, inode.lookupCount - count);
    this.#evictIfUnused(inode);
  }

  /** Ends an inode that no entry leads to, even if it is open. */
  evict(inode: Inode): void {
    if (!this.has(inode)) return;
    this.beforeChange(inode);
    this.#inodes.delete(inode.id);
    this.#book(inode, -1);
    inode.linkCount = inode.lookupCount = 0;
    if (inode.kind === "file") inode.data?.punch(0n);
    for (const watcher of this.#watchers) watcher.died(inode);
  }

  /** Gives an inode, living or dead, a former state. Its entries are the caller's to bind. */
  reinstate(inode: Inode, state: State): void {
    const { size, xattrs, ...attributes } = attributesOf(state);
    const data = state.data?.share("live");
    if (this.has(inode)) {
      this.beforeChange(inode);
      this.#book(inode, -1);
    } else {
      this.#inodes.add(inode);
      for (const watcher of this.#watchers) watcher.born(inode);
    }
    Object.assign(inode, attributes, { xattrs });
    if (inode.kind === "file") {
      inode.data?.punch(0n);
      Object.assign(inode, { size, data });
    }
    this.#book(inode, 1);
  }

  /** Makes an inode a stranger to the kernel: what it has open under the old id gets ESTALE. */
  renew(inode: Inode): void {
    this.#inodes.delete(inode.id);
    inode.id = this.newId();
    inode.lookupCount = 0;
    this.#inodes.add(inode);
  }

  /** Enters all that an inode takes into the books, or with -1 takes it out. */
  #book(inode: Inode, sign: 1 | -1): void {
    if (inode.linkCount === 0) this.#orphanCount += sign;
    this.space.charge(inode, sign * inode.blockCount, sign);
    this.space.chargeInodeSpace(sign * (inodeSpaceOf(inode, inode) - INODE_SPACE));
  }

  #dropName(parent: Directory, inode: Inode, time: Timestamp): void {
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
