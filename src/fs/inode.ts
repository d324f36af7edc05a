import type { Timestamp } from "../../ffi/clock.ts";
import { FS_APPEND_FL, FS_IMMUTABLE_FL } from "../../ffi/constants.ts";
import type { FileData } from "../store/file-data.ts";
import type { Owner } from "./caller.ts";
import { Entries, type Links } from "./entries.ts";

/** What every inode starts from. `mode` holds the file type as well as the permissions. */
export interface Birth extends Owner {
  readonly id: number;
  readonly mode: number;
  readonly time: Timestamp;
}

/** An inode lives until its link count and its lookup count are both zero. */
abstract class Node {
  /** The inode number, which no other inode of the mount ever gets. It is renewed when descriptors must go stale. */
  id: number;
  mode: number;
  uid: number;
  gid: number;
  /** Names that lead here. A directory also counts its own `.` and the `..` of each subdirectory. */
  linkCount = 0;
  links: Links = undefined;
  /** How often the kernel has been told of this inode, less how often it has forgotten. */
  lookupCount = 0;
  /** The `FS_*_FL` flags of chattr(1). */
  flags = 0;
  accessTime: Timestamp;
  modifyTime: Timestamp;
  changeTime: Timestamp;
  readonly birthTime: Timestamp;
  /** Extended attributes, ACLs among them. Names and values are bytes, one in each character. */
  xattrs: Map<string, string> | undefined = undefined;

  constructor({ id, mode, uid, gid, time }: Birth) {
    this.id = id;
    this.mode = mode;
    this.uid = uid;
    this.gid = gid;
    this.accessTime = this.modifyTime = this.changeTime = this.birthTime = time;
  }

  get isImmutable(): boolean {
    return (this.flags & FS_IMMUTABLE_FL) !== 0;
  }

  /** Immutable or append-only. The kernel enforces neither on FUSE. */
  get isProtected(): boolean {
    return (this.flags & (FS_IMMUTABLE_FL | FS_APPEND_FL)) !== 0;
  }

  /** Blocks that count against the size of the mount. */
  get blockCount(): number {
    return 0;
  }
}

/** Invariant: `data` reads as zeros from `size` on. */
export class RegularFile extends Node {
  size = 0n;
  /** Absent until the file first has a block. */
  data: FileData | undefined = undefined;

  get kind(): "file" {
    return "file";
  }

  override get blockCount(): number {
    return this.data?.blockCount ?? 0;
  }
}

/** tmpfs reports this many bytes for each entry of a directory, `.` and `..` included. */
const ENTRY_SIZE = 20;

export class Directory extends Node {
  readonly entries: Entries = new Entries(this);
  /** Where `..` leads. The root is its own parent. */
  parent: Directory = this;

  get kind(): "directory" {
    return "directory";
  }

  get size(): bigint {
    return BigInt((this.entries.size + 2) * ENTRY_SIZE);
  }
}

/** tmpfs keeps a target of up to 127 bytes in the inode, and spends a block on a longer one. */
export const blocksForTarget = (target: string): number => (target.length < 128 ? 0 : 1);

export class Symlink extends Node {
  /** Bytes, one in each character. */
  readonly target: string;

  constructor(birth: Birth, target: string) {
    super(birth);
    this.target = target;
  }

  get kind(): "symlink" {
    return "symlink";
  }

  get size(): bigint {
    return BigInt(this.target.length);
  }

  override get blockCount(): number {
    return blocksForTarget(this.target);
  }
}

/** A FIFO, socket or device. Its traffic is the kernel's business. */
export class SpecialFile extends Node {
  /** As `packDevice` makes it. */
  readonly device: number;

  constructor(birth: Birth, device: number) {
    super(birth);
    this.device = device;
  }

  get kind(): "special" {
    return "special";
  }

  get size(): bigint {
    return 0n;
  }
}

export type Inode = RegularFile | Directory | Symlink | SpecialFile;

/** The blocks that an inode would have in another state. */
export const blocksOf = (inode: Inode, { data }: { readonly data?: FileData | undefined }): number =>
  inode.kind === "file" ? (data?.blockCount ?? 0) : inode.blockCount;
