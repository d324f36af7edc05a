import * as Effect from "effect/Effect";
import { BLOCK_SIZE, type BlockStore } from "../store/block-store.ts";
import type { Caller, Owner } from "./caller.ts";
import { EDQUOT, ENOSPC, type Errno } from "./errno.ts";
import type { State } from "./history/image.ts";
import type { Inode } from "./inode.ts";
import type { FilesystemOptions, Limits } from "./options.ts";
import { Quota } from "./quota.ts";
import { totalXattrSpace } from "./xattr-space.ts";

/** What an inode costs, and each further name for it, in bytes of inode space. Attributes draw on the same space. */
export const INODE_SPACE = 1024;

/** All the inode space that an inode takes in some state. */
export const inodeSpaceOf = ({ kind }: Inode, { linkCount, xattrs }: State): number =>
  INODE_SPACE * (kind === "directory" ? 1 : Math.max(1, linkCount)) + totalXattrSpace(xattrs);

export type NoRoom = Errno<"ENOSPC" | "EDQUOT">;

/** The books of a mount, kept as tmpfs keeps them. Operations require first, change next, and charge what changed. */
export class Space {
  limits: Limits;
  readonly historyLimit: number;
  readonly #store: BlockStore;
  #historyBytes = 0;
  #usedBlocks = 0;
  #usedInodeSpace = 0;
  readonly #users: Quota;
  readonly #groups: Quota;

  constructor(options: FilesystemOptions, store: BlockStore) {
    this.historyLimit = options.historyLimit;
    this.#store = store;
    this.limits = options.limits;
    this.#users = new Quota(options.userQuota);
    this.#groups = new Quota(options.groupQuota);
  }

  get used(): Limits {
    return { blocks: this.#usedBlocks, inodes: Math.ceil(this.#usedInodeSpace / INODE_SPACE) };
  }

  get usedInodeSpace(): number {
    return this.#usedInodeSpace;
  }

  /** What past states of the tree hold beyond the live one: their blocks, and their records as if in blocks. */
  get historyBlocks(): number {
    return this.#store.pastOnlyBlocks + Math.ceil(this.#historyBytes / BLOCK_SIZE);
  }

  /**
   * How many more blocks of memory may be taken, by the live tree and its past together. Deleting moves blocks from the
   * one to the other and is never refused, so the past can exceed its limit. It then takes the room of new data.
   */
  get headroom(): number {
    return Math.max(0, this.limits.blocks - this.#usedBlocks + this.historyLimit - this.historyBlocks);
  }

  get freeBlocks(): number {
    const free = Math.max(0, this.limits.blocks - this.#usedBlocks);
    return this.#historyBytes === 0 ? free : Math.min(free, this.headroom);
  }

  /** How many more blocks a file of this owner can get. The caller is asked only when quotas stand in the way. */
  blockRoom(owner: Owner, wanted: number, caller: Caller): number {
    const free = this.freeBlocks;
    const allowed = Math.min(this.#users.room(owner.uid, "blocks"), this.#groups.room(owner.gid, "blocks"));
    return allowed >= Math.min(free, wanted) || !caller.isCapable("SYS_RESOURCE") ? Math.min(free, allowed) : free;
  }

  /** Fails with the limit that stops a file from getting more than its `blockRoom`. */
  noBlockRoom(room: number): Effect.Effect<never, NoRoom> {
    return room < this.freeBlocks ? EDQUOT : ENOSPC;
  }

  requireInodeSpace(bytes: number): Effect.Effect<void, Errno<"ENOSPC">> {
    const isCrowdedOut = this.#historyBytes > 0 && this.headroom === 0;
    const fits = !isCrowdedOut && this.#usedInodeSpace + bytes <= this.limits.inodes * INODE_SPACE;
    return bytes > 0 && !fits ? ENOSPC : Effect.void;
  }

  /** Room for a new inode, with what it holds from the start. */
  requireInode(owner: Owner, blocks: number, attributeSpace: number, caller: Caller): Effect.Effect<void, NoRoom> {
    if (blocks > this.freeBlocks) return ENOSPC;
    const fits = this.#users.hasRoom(owner.uid, blocks, 1) && this.#groups.hasRoom(owner.gid, blocks, 1);
    return fits || caller.isCapable("SYS_RESOURCE") ? this.requireInodeSpace(INODE_SPACE + attributeSpace) : EDQUOT;
  }

  /** Room in the new owner's quotas for an inode that changes hands. */
  requireTransfer(from: Owner, to: Owner, blocks: number, caller: Caller): Effect.Effect<void, Errno<"EDQUOT">> {
    const fits =
      (to.uid === from.uid || this.#users.hasRoom(to.uid, blocks, 1)) &&
      (to.gid === from.gid || this.#groups.hasRoom(to.gid, blocks, 1));
    return fits || caller.isCapable("SYS_RESOURCE") ? Effect.void : EDQUOT;
  }

  /** Negative amounts give back. */
  charge(owner: Owner, blocks: number, inodes: number): void {
    this.#usedBlocks += blocks;
    this.#usedInodeSpace += inodes * INODE_SPACE;
    this.#users.charge(owner.uid, blocks, inodes);
    this.#groups.charge(owner.gid, blocks, inodes);
  }

  /** For names and attributes, which count against no quota. */
  chargeInodeSpace(bytes: number): void {
    this.#usedInodeSpace += bytes;
  }

  /** For the records of past states. */
  chargeHistory(bytes: number): void {
    this.#historyBytes += bytes;
  }

  /** What an id is charged with, where its quota is enforced. */
  ownedBy(kind: "user" | "group", id: number): Limits | undefined {
    return (kind === "user" ? this.#users : this.#groups).usageOf(id);
  }
}
