import * as Effect from "effect/Effect";
import type { Timestamp } from "../../ffi/clock.ts";
import { S_IFDIR } from "../../ffi/constants.ts";
import type { BlockStore } from "../store/block-store.ts";
import type { Name } from "./entries.ts";
import { EINVAL, EISDIR, ENOTDIR, type Errno, ESTALE } from "./errno.ts";
import { Directory, type Inode, type RegularFile } from "./inode.ts";
import { InodeTable } from "./inode-table.ts";
import type { FilesystemOptions } from "./options.ts";
import { INODE_SPACE, Space } from "./space.ts";
import { totalXattrSpace } from "./xattr-space.ts";

/**
 * The inodes of one mount, and how they come and go. The operations on them are functions in the files beside this one.
 *
 * Invariant: an inode is in the table, and charged to `space`, from `adopt` until it has neither links nor lookups.
 */
export class Filesystem {
  readonly options: FilesystemOptions;
  readonly store: BlockStore;
  readonly space: Space;
  readonly now: () => Timestamp;
  readonly root: Directory;
  readonly #inodes = new InodeTable();
  #lastId = 0;
  #orphanCount = 0;

  constructor(options: FilesystemOptions, store: BlockStore, now: () => Timestamp) {
    this.options = options;
    this.store = store;
    this.space = new Space(options);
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

  /** Takes in a new inode, which has no name yet. */
  adopt(inode: Inode): void {
    this.#inodes.add(inode);
    this.#orphanCount++;
    this.space.charge(inode, inode.blockCount, 1);
    this.space.chargeInodeSpace(totalXattrSpace(inode.xattrs));
  }

  /** Gives `inode` one more name, in place of whatever had that name. */
  attach(parent: Directory, name: Name, inode: Inode, time: Timestamp): void {
    const replaced = parent.entries.get(name);
    parent.entries.set(name, inode);
    parent.markModified(time);
    inode.changeTime = time;
    if (inode.kind === "directory") {
      inode.parent = parent;
      parent.linkCount++;
    }
    // A directory's first name brings its `.` along. It has a second only in the middle of a rename.
    this.#setLinkCount(inode, inode.linkCount + (inode.kind === "directory" && inode.linkCount === 0 ? 2 : 1));
    if (replaced !== undefined) this.#dropName(parent, replaced, time);
  }

  /** Takes a name away from the inode that has it. */
  detach(parent: Directory, name: Name, time: Timestamp): void {
    const inode = parent.entries.get(name);
    if (inode === undefined) return;
    parent.entries.delete(name);
    parent.markModified(time);
    this.#dropName(parent, inode, time);
  }

  /** Swaps two names, which takes no link away even for a moment. */
  exchange(first: Directory, firstName: Name, second: Directory, secondName: Name, time: Timestamp): void {
    const move = (inode: Inode | undefined, from: Directory, to: Directory, name: Name): void => {
      if (inode === undefined) return;
      to.entries.set(name, inode);
      to.markModified(time);
      inode.changeTime = time;
      if (inode.kind !== "directory") return;
      inode.parent = to;
      from.linkCount--;
      to.linkCount++;
    };
    const other = second.entries.get(secondName);
    move(first.entries.get(firstName), first, second, secondName);
    move(other, second, first, firstName);
  }

  /** The kernel has dropped `count` of its references. */
  forget(id: number, count: number): void {
    const inode = this.#inodes.get(id);
    if (inode === undefined) return;
    inode.lookupCount = Math.max(0, inode.lookupCount - count);
    this.#destroyIfUnused(inode);
  }

  #dropName(parent: Directory, inode: Inode, time: Timestamp): void {
    inode.changeTime = time;
    if (inode.kind === "directory") parent.linkCount--;
    this.#setLinkCount(inode, inode.kind === "directory" && inode.linkCount === 2 ? 0 : inode.linkCount - 1);
    this.#destroyIfUnused(inode);
  }

  #setLinkCount(inode: Inode, linkCount: number): void {
    if (inode.linkCount === 0) this.#orphanCount--;
    else if (linkCount === 0) this.#orphanCount++;
    else if (inode.kind !== "directory") this.space.chargeInodeSpace((linkCount - inode.linkCount) * INODE_SPACE);
    inode.linkCount = linkCount;
  }

  #destroyIfUnused(inode: Inode): void {
    if (inode.linkCount > 0 || inode.lookupCount > 0) return;
    this.#inodes.delete(inode.id);
    this.#orphanCount--;
    this.space.charge(inode, -inode.blockCount, -1);
    this.space.chargeInodeSpace(-totalXattrSpace(inode.xattrs));
    if (inode.kind === "file") inode.data?.punch(0n);
  }
}
