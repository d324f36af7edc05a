/** What an archive may ask of its reader. The writer refuses to pass them too, so every export can be a seed. */
import { ArchiveError } from "./archive-error.ts";

export const MIB: number = 1024 * 1024;

/** All the headers of one entry: its names, attributes and ACLs. */
const HEADERS_MAX: number = 16 * MIB;

/** Runs of data in one sparse file. */
export const SPANS_MAX: number = 2 ** 20;

/** Names in one path. */
const DEPTH_MAX = 100_000;

/** What may follow the end of an archive. tar pads to its record size, which is usually 10 KiB. */
export const PADDING_MAX: number = 64 * MIB;

/** A compressed archive may expand to what the tree keeps, plus this much, plus so many times its own size. */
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

/** FUSE carries an ACL in one page. With a longer one, nobody but the owner could use the file. */
export const ACL_ENTRIES_MAX = 511;

export const oversizedAcl = (entries: number): ArchiveError | undefined =>
  entries > ACL_ENTRIES_MAX ? new ArchiveError(`an ACL passes the limit of ${ACL_ENTRIES_MAX} entries`) : undefined;
