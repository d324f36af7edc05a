import * as Effect from "effect/Effect";
import { BLOCK_SIZE, type BlockStore } from "../store/block-store.ts";
import type { Caller, Owner } from "./caller.ts";
import { EDQUOT, ENOSPC, type Errno } from "./errno.ts";
import type { State } from "./history/image.ts";
import type { Inode } from "./inode.ts";
import { type FilesystemOptions, type Limits, overdraftOn } from "./options.ts";
import { Quota } from "./quota.ts";
import { totalXattrSpace } from "./xattr-space.ts";

/**
 * As on tmpfs, the limit on inodes is kept as a budget of bytes, "inode space". Each inode takes this many, and so does
 * each additional hard link. Extended attributes come out of the same budget.
 */
export const INODE_SPACE = 1024;

/** The inode space that an inode takes in the given state, with its hard links and extended attributes. */
export const inodeSpaceOf = ({ kind }: Inode, { linkCount, xattrs }: State): number =>
  INODE_SPACE * (kind === "directory" ? 1 : Math.max(1, linkCount)) + totalXattrSpace(xattrs);

export type NoRoom = Errno<"ENOSPC" | "EDQUOT">;

/**
 * The space and quota accounting of a mount, which follows that of tmpfs. An operation first checks for room
 * (`require...`, `availableBlocks`), then makes its change, and then records the difference (`charge...`).
 *
 * tmpfs refuses a store into a mapping with SIGBUS. FUSE hears of it only at write-back, when it is too late to refuse.
 * So written-back pages, and nothing else, may exceed each limit on blocks by an "overdraft".
 */
export class Space {
  limits: Limits;
  readonly historyLimit: number;
  /** How many written-back bytes have not fitted even in the overdraft, since the mount began. */
  lostBytes = 0;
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

  /** The memory that journals take, in blocks: the blocks that only they refer to, plus their records on the heap. */
  get historyBlocks(): number {
    return this.#store.pastOnlyBlocks + Math.ceil(this.#historyBytes / BLOCK_SIZE);
  }

  /**
   * How many more blocks the live tree and the journals may take together, out of the sum of their two limits. Deleting
   * a file moves its blocks to the journals and is never refused, so they can exceed `historyLimit`. The excess then
   * reduces the room for new data.
   */
  get headroom(): number {
    return Math.max(0, this.#balance);
  }

  /** `headroom`, but negative when the two limits are exceeded. */
  get #balance(): number {
    return this.limits.blocks - this.#usedBlocks + this.historyLimit - this.historyBlocks;
  }

  /** The overdraft on the mount's size, in blocks. It also covers what the journals take beyond their limit. */
  get overdraft(): { readonly used: number; readonly allowed: number } {
    const { blocks } = this.limits;
    return { used: Math.max(0, this.#usedBlocks - blocks, -this.#balance), allowed: overdraftOn(blocks) };
  }

  /** The blocks that users own beyond their quotas, or that groups do if those are more. */
  get blocksPastQuotas(): number {
    return Math.max(this.#users.excessBlocks, this.#groups.excessBlocks);
  }

  get headroomWithOverdraft(): number {
    return this.#balance + overdraftOn(this.limits.blocks);
  }

  get freeBlocksWithOverdraft(): number {
    const { blocks } = this.limits;
    return Math.min(blocks + overdraftOn(blocks) - this.#usedBlocks, this.headroomWithOverdraft);
  }

  quotaRoomWithOverdraft({ uid, gid }: Owner): number {
    return Math.min(this.#users.roomWithOverdraft(uid), this.#groups.roomWithOverdraft(gid));
  }

  get freeBlocks(): number {
    const free = Math.max(0, this.limits.blocks - this.#usedBlocks);
    return this.#historyBytes === 0 ? free : Math.min(free, this.headroom);
  }

  /**
   * How many more blocks a file of this owner can get. CAP_SYS_RESOURCE overrides quotas. It is slow to check, so it is
   * checked only if a quota, and not the mount's size, would deny the `wanted` blocks.
   */
  availableBlocks(owner: Owner, wanted: number, caller: Caller): number {
    const free = this.freeBlocks;
    const allowed = Math.min(this.#users.room(owner.uid, "blocks"), this.#groups.room(owner.gid, "blocks"));
    return allowed >= Math.min(free, wanted) || !caller.isCapable("SYS_RESOURCE") ? Math.min(free, allowed) : free;
  }

  /** The failure for needing more than `room`, a result of `availableBlocks`: EDQUOT if a quota set it, else ENOSPC. */
  blockLimitFailure(room: number): Effect.Effect<never, NoRoom> {
    return room < this.freeBlocks ? EDQUOT : ENOSPC;
  }

  requireInodeSpace(bytes: number): Effect.Effect<void, Errno<"ENOSPC">> {
    const isFullWithHistory = this.#historyBytes > 0 && this.headroom === 0;
    const fits = !isFullWithHistory && this.#usedInodeSpace + bytes <= this.limits.inodes * INODE_SPACE;
    return bytes > 0 && !fits ? ENOSPC : Effect.void;
  }

  /** Checks that there is room for a new inode with its initial blocks and extended attributes. */
  requireInode(owner: Owner, blocks: number, attributeSpace: number, caller: Caller): Effect.Effect<void, NoRoom> {
    if (blocks > this.freeBlocks) return ENOSPC;
    const fits = this.#users.hasRoom(owner.uid, blocks, 1) && this.#groups.hasRoom(owner.gid, blocks, 1);
    return fits || caller.isCapable("SYS_RESOURCE") ? this.requireInodeSpace(INODE_SPACE + attributeSpace) : EDQUOT;
  }

  /** Checks that the quotas of the new user and group have room for an inode whose ownership changes. */
  requireTransfer(from: Owner, to: Owner, blocks: number, caller: Caller): Effect.Effect<void, Errno<"EDQUOT">> {
    const fits =
      (to.uid === from.uid || this.#users.hasRoom(to.uid, blocks, 1)) &&
      (to.gid === from.gid || this.#groups.hasRoom(to.gid, blocks, 1));
    return fits || caller.isCapable("SYS_RESOURCE") ? Effect.void : EDQUOT;
  }

  /** Adds to the usage of the mount, and of the owner's user and group. Negative amounts subtract. */
  charge(owner: Owner, blocks: number, inodes: number): void {
    this.#usedBlocks += blocks;
    this.#usedInodeSpace += inodes * INODE_SPACE;
    this.#users.charge(owner.uid, blocks, inodes);
    this.#groups.charge(owner.gid, blocks, inodes);
  }

  /** Adds the inode space of hard links and extended attributes, which counts against no quota. */
  chargeInodeSpace(bytes: number): void {
    this.#usedInodeSpace += bytes;
  }

  /** Adds the estimated heap size of journal records. */
  chargeHistory(bytes: number): void {
    this.#historyBytes += bytes;
  }

  /** The usage of a user or group, or undefined if that kind of quota is off. */
  quotaUsage(kind: "user" | "group", id: number): Limits | undefined {
    return (kind === "user" ? this.#users : this.#groups).usageOf(id);
  }
}
