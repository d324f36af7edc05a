import * as Effect from "effect/Effect";
import type { Caller, Owner } from "./caller.ts";
import { EDQUOT, ENOSPC, type Errno } from "./errno.ts";
import type { FilesystemOptions, Limits } from "./options.ts";
import { Quota } from "./quota.ts";

/** What an inode costs, and each further name for it, in bytes of inode space. Attributes draw on the same space. */
export const INODE_SPACE = 1024;

export type NoRoom = Errno<"ENOSPC" | "EDQUOT">;

/** The books of a mount, kept as tmpfs keeps them. Operations require first, change next, and charge what changed. */
export class Space {
  limits: Limits;
  #usedBlocks = 0;
  #usedInodeSpace = 0;
  readonly #users: Quota;
  readonly #groups: Quota;

  constructor(options: FilesystemOptions) {
    this.limits = options.limits;
    this.#users = new Quota(options.userQuota);
    this.#groups = new Quota(options.groupQuota);
  }

  get used(): Limits {
    return { blocks: this.#usedBlocks, inodes: Math.ceil(this.#usedInodeSpace / INODE_SPACE) };
  }

  /** How many more blocks a file of this owner can get. The caller is asked only when quotas stand in the way. */
  blockRoom(owner: Owner, wanted: number, caller: Caller): number {
    const free = this.#freeBlocks;
    const allowed = Math.min(this.#users.room(owner.uid, "blocks"), this.#groups.room(owner.gid, "blocks"));
    return allowed >= Math.min(free, wanted) || !caller.isCapable("SYS_RESOURCE") ? Math.min(free, allowed) : free;
  }

  /** Fails with the limit that stops a file from getting more than its `blockRoom`. */
  noBlockRoom(room: number): Effect.Effect<never, NoRoom> {
    return room < this.#freeBlocks ? EDQUOT : ENOSPC;
  }

  requireInodeSpace(bytes: number): Effect.Effect<void, Errno<"ENOSPC">> {
    return bytes > 0 && this.#usedInodeSpace + bytes > this.limits.inodes * INODE_SPACE ? ENOSPC : Effect.void;
  }

  /** Room for a new inode, with what it holds from the start. */
  requireInode(owner: Owner, blocks: number, attributeSpace: number, caller: Caller): Effect.Effect<void, NoRoom> {
    if (blocks > this.#freeBlocks) return ENOSPC;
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

  get #freeBlocks(): number {
    return Math.max(0, this.limits.blocks - this.#usedBlocks);
  }
}
