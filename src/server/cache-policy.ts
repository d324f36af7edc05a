/** What the kernel may cache, and which messages it may skip. */

import { canSkipOpen, keepsRefusedWrites } from "../protocol/kernel-bugs.ts";
import type { Feature } from "../protocol/negotiation.ts";
import type { OpenOut } from "../protocol/structs.ts";
import type { CacheMode } from "../settings/options.ts";

export interface CachePolicy {
  readonly mode: CacheMode;
  readonly features: ReadonlyArray<Feature>;
  /** How long names and attributes stay cached. Only `MetadataCache` changes it. */
  lifetimeSeconds: number;
  /** The same, for the absence of a name. */
  readonly missingLifetimeSeconds: number;
  /** Whether the bytes of a refused write stay in the kernel's cache unless we drop them. */
  readonly keepsRefusedWrites: boolean;
  readonly openFile: OpenOut;
  readonly openDirectory: OpenOut;
}

/** Nothing changes behind the kernel's back without a notification, so its caches need not expire. */
export const TEN_YEARS_IN_SECONDS = 10 * 365 * 24 * 60 * 60;

const ALWAYS: ReadonlyArray<Feature> = [
  "ASYNC_READ",
  "ABORT_ERROR",
  "EXPORT_SUPPORT",
  "BIG_WRITES",
  "MAX_PAGES",
  "PARALLEL_DIROPS",
  "HAS_IOCTL_DIR",
  "DONT_MASK",
  "POSIX_ACL",
  "SETXATTR_EXT",
  "EXPLICIT_INVAL_DATA",
];

const WHEN_CACHING: ReadonlyArray<Feature> = [
  ...ALWAYS,
  "CACHE_SYMLINKS",
  "DO_READDIRPLUS",
  "READDIRPLUS_AUTO",
  "NO_OPENDIR_SUPPORT",
];

export const cachePolicy = (mode: CacheMode, kernelRelease: string): CachePolicy => {
  if (mode === "none") {
    return {
      mode,
      // Only here: after an asynchronous direct write, the kernel keeps pages that a read cached while it was under way.
      features: [...ALWAYS, "ASYNC_DIO", "DIRECT_IO_ALLOW_MMAP"],
      lifetimeSeconds: 0,
      missingLifetimeSeconds: 0,
      keepsRefusedWrites: false,
      openFile: { fh: 0, open_flags: { direct_io: true } },
      openDirectory: { fh: 0, open_flags: {} },
    };
  }
  // Under writeback a write never asks first, so OPEN is the only chance to protect an immutable file.
  const extra: ReadonlyArray<Feature> =
    mode === "writeback" ? ["WRITEBACK_CACHE"] : canSkipOpen(kernelRelease) ? ["NO_OPEN_SUPPORT"] : [];
  return {
    mode,
    features: [...WHEN_CACHING, ...extra],
    lifetimeSeconds: TEN_YEARS_IN_SECONDS,
    missingLifetimeSeconds: TEN_YEARS_IN_SECONDS,
    keepsRefusedWrites: keepsRefusedWrites(kernelRelease),
    openFile: { fh: 0, open_flags: { keep_cache: true } },
    openDirectory: { fh: 0, open_flags: { keep_cache: true, cache_dir: true } },
  };
};
