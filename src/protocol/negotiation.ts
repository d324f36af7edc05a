/** INIT: agreeing on a version and on features, as fuse(4) describes. */
import type { InitIn, InitOut } from "./structs.ts";
import { MAX_TRANSFER } from "./wire.ts";

export const MAJOR = 7;
export const MINOR = 45;

/** The bit of each INIT flag that memfsd can use. Those from 32 on travel in `flags2`. */
const FEATURE_BITS = {
  ASYNC_READ: 0,
  EXPORT_SUPPORT: 4,
  BIG_WRITES: 5,
  DONT_MASK: 6,
  HAS_IOCTL_DIR: 11,
  DO_READDIRPLUS: 13,
  READDIRPLUS_AUTO: 14,
  ASYNC_DIO: 15,
  WRITEBACK_CACHE: 16,
  NO_OPEN_SUPPORT: 17,
  PARALLEL_DIROPS: 18,
  POSIX_ACL: 20,
  ABORT_ERROR: 21,
  MAX_PAGES: 22,
  CACHE_SYMLINKS: 23,
  NO_OPENDIR_SUPPORT: 24,
  EXPLICIT_INVAL_DATA: 25,
  HANDLE_KILLPRIV_V2: 28,
  SETXATTR_EXT: 29,
  INIT_EXT: 30,
  HAS_EXPIRE_ONLY: 35,
  DIRECT_IO_ALLOW_MMAP: 36,
  ALLOW_IDMAP: 40,
} as const;

export type Feature = keyof typeof FEATURE_BITS;

export interface Agreement {
  readonly minor: number;
  /** What memfsd wanted and the kernel offered. */
  readonly features: ReadonlySet<Feature>;
}

const maskOf = (feature: Feature): bigint => 1n << BigInt(FEATURE_BITS[feature]);

/** How many read-aheads and write-backs the kernel may queue. Its default of 12 is meant for slow filesystems. */
const MAX_BACKGROUND = 128;

/** The answer to an INIT of our own major version. Reads are limited only in pages, which on arm64 have up to 64 KiB. */
export const negotiate = (
  offer: InitIn,
  wanted: ReadonlyArray<Feature>,
  pageSize: number,
): { readonly agreement: Agreement; readonly reply: InitOut } => {
  const low = BigInt(offer.flags);
  const offered = low & maskOf("INIT_EXT") ? low | (BigInt(offer.flags2) << 32n) : low;
  const features = [...wanted, "INIT_EXT" as const].filter((feature) => offered & maskOf(feature));
  const flags = features.reduce((all, feature) => all | maskOf(feature), 0n);
  const minor = Math.min(offer.minor, MINOR);
  return {
    agreement: { minor, features: new Set(features) },
    reply: {
      major: MAJOR,
      minor,
      max_readahead: offer.max_readahead,
      flags: Number(BigInt.asUintN(32, flags)),
      flags2: Number(flags >> 32n),
      max_background: minor < 13 ? 0 : MAX_BACKGROUND,
      congestion_threshold: minor < 13 ? 0 : MAX_BACKGROUND,
      max_write: MAX_TRANSFER,
      time_gran: 1,
      max_pages: features.includes("MAX_PAGES") ? MAX_TRANSFER / pageSize : 0,
    },
  };
};
