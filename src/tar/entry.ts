/** One name in a tree, as it travels between a filesystem and an archive or a host directory. */
import type { Timestamp } from "../../ffi/clock.ts";

export interface Span {
  readonly offset: bigint;
  readonly length: bigint;
}

export interface Entry {
  /** Bytes, one in each character. Relative, with no leading "./" or trailing "/"; "" is the root directory. */
  readonly path: string;
  /** File type and permissions, as st_mode. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly modifyTime: Timestamp;
  readonly accessTime?: Timestamp | undefined;
  /** Makes this a further name for the earlier entry with that path, which may be of any type but a directory. */
  readonly hardLinkTo?: string | undefined;
  /** Where a symbolic link leads. */
  readonly target?: string | undefined;
  /** Packed as `SpecialFile.device`. */
  readonly device?: number | undefined;
  /** The logical size of a regular file, and otherwise zero. */
  readonly size: bigint;
  /** The parts of a regular file that hold data, in order. The rest is holes. */
  readonly spans: ReadonlyArray<Span>;
  /** ACLs among them, in the binary form of `system.posix_acl_access` and `system.posix_acl_default`. */
  readonly xattrs?: ReadonlyMap<string, string> | undefined;
  /** The `FS_*_FL` flags of chattr(1). */
  readonly flags?: number | undefined;
}

export interface Piece {
  readonly offset: bigint;
  readonly bytes: Uint8Array;
}

/** An entry being read. `pieces` must be consumed, if at all, before the next entry is asked for. */
export interface IncomingEntry extends Entry {
  readonly pieces: AsyncIterable<Piece>;
}

export interface OutgoingEntry extends Entry {
  /** Fills `into`, with zeros where it reaches into a hole. */
  read(offset: bigint, into: Uint8Array): void;
}

export const NO_PIECES: AsyncIterable<Piece> = { async *[Symbol.asyncIterator]() {} };

export const totalLength = (spans: ReadonlyArray<Span>): bigint => spans.reduce((sum, { length }) => sum + length, 0n);
