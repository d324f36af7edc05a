/** The reader's limits on an archive. The writer enforces them too, so that every export can be loaded as a seed. */
import { ArchiveError } from "./archive-error.ts";

export const MIB: number = 1024 * 1024;

/** The maximum total size of one entry's headers, which hold its names, attributes and ACLs. */
const HEADERS_MAX: number = 16 * MIB;

/** The maximum number of runs of data (ranges between holes) in one sparse file. */
export const SPANS_MAX: number = 2 ** 20;

/** The maximum number of components in a path. */
const DEPTH_MAX = 100_000;

/** The maximum number of bytes after the end-of-archive marker. tar pads to its record size, usually 10 KiB. */
export const PADDING_MAX: number = 64 * MIB;

/**
 * The decompressed size of an archive may be at most the size of what the filesystem stores, plus EXPANSION_ALLOWANCE,
 * plus EXPANSION_RATIO times the compressed size.
 */
export const EXPANSION_ALLOWANCE: number = 64 * MIB;
export const EXPANSION_RATIO = 100;

export const requireHeadersFit = (length: number | bigint): void => {
  if (length > HEADERS_MAX) throw new ArchiveError(`an entry's headers pass the limit of ${HEADERS_MAX / MIB} MiB`);
};

export const requireSpansFit = (count: number | bigint): void => {
  // A map ends with an empty run when its file ends in a hole.
  if (count > SPANS_MAX + 1) throw new ArchiveError(`a sparse file passes the limit of ${SPANS_MAX} runs of data`);
};

export const requireDepthFits = (path: string): void => {
  if (path.length > DEPTH_MAX && path.split("/", DEPTH_MAX + 1).length > DEPTH_MAX) {
    throw new ArchiveError(`a path passes the limit of ${DEPTH_MAX} levels`);
  }
};

/**
 * The kernel reads an ACL from FUSE into one 4 KiB page. With a longer ACL, permission checks would fail for everyone
 * but the file's owner.
 */
export const ACL_ENTRIES_MAX = 511;

export const oversizedAcl = (entries: number): ArchiveError | undefined =>
  entries > ACL_ENTRIES_MAX ? new ArchiveError(`an ACL passes the limit of ${ACL_ENTRIES_MAX} entries`) : undefined;
