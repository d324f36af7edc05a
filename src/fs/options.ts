import type { Owner } from "./caller.ts";

/** A number of blocks and a number of inodes, used for limits and for usage. As a limit, Infinity means unlimited. */
export interface Limits {
  readonly blocks: number;
  readonly inodes: number;
}

/** How many blocks written-back pages may take beyond a limit of `blocks`. `Space` says why. */
export const overdraftOn = (blocks: number): number => Math.floor(blocks / 8);

export interface FilesystemOptions {
  readonly limits: Limits;
  /** How many blocks snapshots and other journals may take in addition to `limits.blocks`. */
  readonly historyLimit: number;
  /** The limits that apply to each user, and to each group, separately. */
  readonly userQuota: Limits;
  readonly groupQuota: Limits;
  readonly root: Owner & { readonly permissions: number };
  /** `grpid`: a new inode gets its directory's group, as if every directory were set-group-ID. */
  readonly inheritGroup: boolean;
  /** `suiddir`: a new inode in a set-user-ID directory gets that directory's owner, unless the owner is root. */
  readonly inheritOwner: boolean;
  /** A remount changes these two. */
  accessTimes: "relatime" | "strictatime" | "noatime";
  directoryAccessTimes: boolean;
}
