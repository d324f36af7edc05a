import type { Owner } from "./caller.ts";

/** Ceilings, in blocks and in inodes. Infinity is none. */
export interface Limits {
  readonly blocks: number;
  readonly inodes: number;
}

export interface FilesystemOptions {
  readonly limits: Limits;
  /** The most blocks that snapshots and other past states may hold beyond the live tree. */
  readonly historyLimit: number;
  /** What each user, and each group, may own. */
  readonly userQuota: Limits;
  readonly groupQuota: Limits;
  readonly root: Owner & { readonly permissions: number };
  /** `grpid`: every directory passes on its group, as if it were set-group-ID. */
  readonly inheritGroup: boolean;
  /** `suiddir`: a set-user-ID directory passes on its owner. */
  readonly inheritOwner: boolean;
  readonly accessTimes: "relatime" | "strictatime" | "noatime";
  readonly directoryAccessTimes: boolean;
}
