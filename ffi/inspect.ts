/**
 * What a host file is like, in more detail than `node:fs` gives. Paths, names and values are bytes, one in each
 * character. No call follows a symbolic link at the end of its path, and each returns a negative errno if it fails.
 */

import type { Timestamp } from "./clock.ts";
import { FS_IOC_GETFLAGS } from "./constants.ts";
import { bind, withErrno } from "./library.ts";

const libc = bind({
  statx: { args: ["i32", "buffer", "i32", "u32", "buffer"], returns: "i32" },
  llistxattr: { args: ["buffer", "buffer", "buffer_length"], returns: "i32" },
  lgetxattr: { args: ["buffer", "buffer", "buffer", "buffer_length"], returns: "i32" },
  lseek: { args: ["i32", "i64", "i32"], returns: "i64" },
  ioctl: { args: ["i32", "u64", "buffer"], returns: "i32" },
});

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const STATX_BASIC_STATS = 0x7ff;

/** Offsets in `struct statx`, which unlike `struct stat` is the same on every architecture. */
const STATX = { nlink: 16, uid: 20, gid: 24, mode: 28, ino: 32, size: 40, atime: 64, mtime: 112, rdev: 128, dev: 136 };

/** Linux gives no value, and no list of names, that is longer. */
const answer = Buffer.alloc(65536);

const terminated = (text: string): Buffer => Buffer.from(`${text}\0`, "latin1");

export interface Status {
  /** The same for all the names of a file, and for no other file. */
  readonly identity: string;
  readonly mode: number;
  readonly linkCount: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: bigint;
  readonly accessTime: Timestamp;
  readonly modifyTime: Timestamp;
  readonly major: number;
  readonly minor: number;
}

const timeAt = (at: number): Timestamp => ({
  seconds: answer.readBigInt64LE(at),
  nanoseconds: answer.readUInt32LE(at + 8),
});

export const status = (path: string): Status | number => {
  const result = withErrno(libc.statx(AT_FDCWD, terminated(path), AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, answer));
  if (result < 0) return result;
  return {
    identity: `${answer.readBigUInt64LE(STATX.dev)}:${answer.readBigUInt64LE(STATX.ino)}`,
    mode: answer.readUInt16LE(STATX.mode),
    linkCount: answer.readUInt32LE(STATX.nlink),
    uid: answer.readUInt32LE(STATX.uid),
    gid: answer.readUInt32LE(STATX.gid),
    size: answer.readBigUInt64LE(STATX.size),
    accessTime: timeAt(STATX.atime),
    modifyTime: timeAt(STATX.mtime),
    major: answer.readUInt32LE(STATX.rdev),
    minor: answer.readUInt32LE(STATX.rdev + 4),
  };
};

export const xattrNames = (path: string): Array<string> | number => {
  const length = withErrno(libc.llistxattr(terminated(path), answer, answer));
  return length < 0 ? length : answer.toString("latin1", 0, length).split("\0").slice(0, -1);
};

export const xattrValue = (path: string, name: string): string | number => {
  const length = withErrno(libc.lgetxattr(terminated(path), terminated(name), answer, answer));
  return length < 0 ? length : answer.toString("latin1", 0, length);
};

export const lseek = (fd: number, offset: bigint, whence: number): bigint | number => {
  const result = libc.lseek(fd, offset, whence);
  return result < 0n ? withErrno(result) : result;
};

/** The `FS_*_FL` flags of chattr(1). */
export const inodeFlags = (fd: number): { readonly flags: number } | number => {
  const result = withErrno(libc.ioctl(fd, FS_IOC_GETFLAGS, answer));
  return result < 0 ? result : { flags: answer.readUInt32LE(0) };
};
