/**
 * An entry describes one path in a tree. Seeding reads entries from an archive or a host directory; export writes them.
 */
import type { Timestamp } from "../../ffi/clock.ts";

/** A byte range of a file. */
export interface Span {
  readonly offset: bigint;
  readonly length: bigint;
}

export interface Entry {
  /**
   * A latin1 string: each character holds one raw byte. Relative, with no leading "./" or trailing "/"; "" is the root
   * directory.
   */
  readonly path: string;
  /** File type and permissions, as st_mode. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly modifyTime: Timestamp;
  readonly accessTime?: Timestamp | undefined;
  /**
   * If set, this entry is a hard link to the earlier entry with that path, which may be of any type but a directory.
   */
  readonly hardLinkTo?: string | undefined;
  /** The target of a symbolic link. */
  readonly target?: string | undefined;
  /** The major and minor numbers of a device, as combined by `packDevice`. */
  readonly device?: number | undefined;
  /** The logical size of a regular file, and otherwise zero. */
  readonly size: bigint;
  /** The parts of a regular file that hold data, in order. The rest is holes. */
  readonly spans: ReadonlyArray<Span>;
  /**
   * Extended attributes. These include ACLs, as `system.posix_acl_access` and `system.posix_acl_default` in binary
   * form.
   */
  readonly xattrs?: ReadonlyMap<string, string> | undefined;
  /** The `FS_*_FL` flags of chattr(1). */
  readonly flags?: number | undefined;
}

/** A chunk of a file's data, with its offset in the file. */
export interface Piece {
  readonly offset: bigint;
  readonly bytes: Uint8Array;
}

/** An entry being read. `pieces` must be consumed, if at all, before the next entry is asked for. */
export interface IncomingEntry extends Entry {
  readonly pieces: AsyncIterable<Piece>;
}

export interface OutgoingEntry extends Entry {
  /** Fills `into` with the file's bytes from `offset` on. Holes read as zeros. */
  read(offset: bigint, into: Uint8Array): void;
}

export const NO_PIECES: AsyncIterable<Piece> = { async *[Symbol.asyncIterator]() {} };

export const totalLength = (spans: ReadonlyArray<Span>): bigint => spans.reduce((sum, { length }) => sum + length, 0n);
