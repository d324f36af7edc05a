import type { Timestamp } from "../../ffi/clock.ts";
import { FS_APPEND_FL, FS_IMMUTABLE_FL } from "../../ffi/constants.ts";
import type { FileData } from "../store/file-data.ts";
import type { Owner } from "./caller.ts";
import { Entries, type Links } from "./entries.ts";
import { type PackedTime, packTime, unpackTime } from "./packed-time.ts";
import { type Protection, sharedProtection } from "./protection.ts";

/** The initial attributes of an inode. `mode` holds the file type as well as the permissions. */
export interface InodeInit extends Owner {
  readonly id: number;
  readonly mode: number;
  readonly time: Timestamp;
}

/**
 * What all kinds of inode have in common. An inode is evicted once its link count and lookup count are both zero.
 *
 * The engine fits 12 fields in 112 bytes, and takes 160 for one more. A file and a directory each have 12.
 */
abstract class BaseInode {
  /**
   * The inode number, which is also the node id by which the kernel refers to the inode in requests. Ids are never
   * reused. A restore or a power cut may assign a new one, so that descriptors opened before it get ESTALE.
   */
  id: number;
  /** `st_nlink`: how many names the inode has. A directory also counts its `.` and each subdirectory's `..`. */
  linkCount = 0;
  /** The directory entries that refer to this inode. Read them with `linksOf`. */
  links: Links = undefined;
  /**
   * How many references the kernel holds to this inode's id (FUSE's `nlookup`).
   *
   * Each reply that gives the kernel a directory entry adds one: a successful LOOKUP, CREATE, MKNOD, MKDIR, SYMLINK,
   * LINK or TMPFILE, and each entry of a READDIRPLUS except `.` and `..`. The kernel keeps the same count. When it
   * drops the inode from its cache it sends a FORGET with the number to subtract. Until then it may use the id in any
   * request, even if the inode has no name any more.
   *
   * The kernel does not drop an inode that is open, mapped or a working directory. So this count is what keeps an
   * unlinked file usable, and memfsd need not count open files. FORGET arrives asynchronously, so the space of a
   * deleted file is freed a little after unlink(2) or the last close(2) has returned.
   *
   * The kernel knows the root without a lookup, so the root is in use even at zero. An unmount sends no FORGETs.
   */
  lookupCount = 0;
  /** Extended attributes, including ACLs. Names and values are Latin-1 strings, one character for each byte. */
  xattrs: Map<string, string> | undefined = undefined;
  #protection: Protection;
  #accessTime: PackedTime;
  #modifyTime: PackedTime;
  #changeTime: PackedTime;
  readonly #birthTime: PackedTime;

  constructor({ id, mode, uid, gid, time }: InodeInit) {
    this.id = id;
    this.#protection = sharedProtection(mode, uid, gid, 0);
    this.#accessTime = this.#modifyTime = this.#changeTime = this.#birthTime = packTime(time);
  }

  get mode(): number {
    return this.#protection.mode;
  }
  set mode(mode: number) {
    this.#protection = sharedProtection(mode, this.uid, this.gid, this.flags);
  }

  get uid(): number {
    return this.#protection.uid;
  }
  set uid(uid: number) {
    this.#protection = sharedProtection(this.mode, uid, this.gid, this.flags);
  }

  get gid(): number {
    return this.#protection.gid;
  }
  set gid(gid: number) {
    this.#protection = sharedProtection(this.mode, this.uid, gid, this.flags);
  }

  /** The `FS_*_FL` flags of chattr(1). */
  get flags(): number {
    return this.#protection.flags;
  }
  set flags(flags: number) {
    this.#protection = sharedProtection(this.mode, this.uid, this.gid, flags);
  }

  get accessTime(): Timestamp {
    return unpackTime(this.#accessTime);
  }
  set accessTime(time: Timestamp) {
    this.#accessTime = packTime(time);
  }

  get modifyTime(): Timestamp {
    return unpackTime(this.#modifyTime);
  }
  set modifyTime(time: Timestamp) {
    this.#modifyTime = packTime(time);
  }

  get changeTime(): Timestamp {
    return unpackTime(this.#changeTime);
  }
  set changeTime(time: Timestamp) {
    this.#changeTime = packTime(time);
  }

  get birthTime(): Timestamp {
    return unpackTime(this.#birthTime);
  }

  get isImmutable(): boolean {
    return (this.flags & FS_IMMUTABLE_FL) !== 0;
  }

  /** Whether the inode is immutable or append-only. The kernel enforces neither flag on FUSE, so memfsd does. */
  get isProtected(): boolean {
    return (this.flags & (FS_IMMUTABLE_FL | FS_APPEND_FL)) !== 0;
  }

  /** Blocks that count against the size of the mount. */
  get blockCount(): number {
    return 0;
  }
}

/** Invariant: `data` reads as zeros from `size` on. */
export class RegularFile extends BaseInode {
  size = 0n;
  /** Created on first use. Undefined means that the file has no blocks. */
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

export class Directory extends BaseInode {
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

export class Symlink extends BaseInode {
  /** A Latin-1 string, one character for each byte. */
  readonly target: string;

  constructor(init: InodeInit, target: string) {
    super(init);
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

/** A FIFO, socket or device node. The kernel handles its reads and writes itself. */
export class SpecialFile extends BaseInode {
  /** The major and minor numbers, encoded by `packDevice`. Zero for a FIFO or a socket. */
  readonly device: number;

  constructor(init: InodeInit, device: number) {
    super(init);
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

/** The `blockCount` that an inode would have in another state, such as one from a snapshot. */
export const blocksOf = (inode: Inode, { data }: { readonly data?: FileData | undefined }): number =>
  inode.kind === "file" ? (data?.blockCount ?? 0) : inode.blockCount;
