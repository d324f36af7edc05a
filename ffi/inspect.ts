/**
 * Reads the metadata of a host file in more detail than `node:fs` gives. Paths, names and values are latin1 strings:
 * each character holds one raw byte. No call follows a symbolic link at the end of its path, and each returns a
 * negative errno if it fails.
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

/** Receives the output of every call. Linux limits an xattr value, and a list of xattr names, to this size. */
const output = Buffer.alloc(65536);

const nulTerminated = (text: string): Buffer => Buffer.from(`${text}\0`, "latin1");

export interface Status {
  /** The device and inode number: equal for all hard links to a file, and different for any other file. */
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
  seconds: output.readBigInt64LE(at),
  nanoseconds: output.readUInt32LE(at + 8),
});

export const status = (path: string): Status | number => {
  const result = withErrno(libc.statx(AT_FDCWD, nulTerminated(path), AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, output));
  if (result < 0) return result;
  return {
    identity: `${output.readBigUInt64LE(STATX.dev)}:${output.readBigUInt64LE(STATX.ino)}`,
    mode: output.readUInt16LE(STATX.mode),
    linkCount: output.readUInt32LE(STATX.nlink),
    uid: output.readUInt32LE(STATX.uid),
    gid: output.readUInt32LE(STATX.gid),
    size: output.readBigUInt64LE(STATX.size),
    accessTime: timeAt(STATX.atime),
    modifyTime: timeAt(STATX.mtime),
    major: output.readUInt32LE(STATX.rdev),
    minor: output.readUInt32LE(STATX.rdev + 4),
  };
};

export const xattrNames = (path: string): Array<string> | number => {
  const length = withErrno(libc.llistxattr(nulTerminated(path), output, output));
  return length < 0 ? length : output.toString("latin1", 0, length).split("\0").slice(0, -1);
};

export const xattrValue = (path: string, name: string): string | number => {
  const length = withErrno(libc.lgetxattr(nulTerminated(path), nulTerminated(name), output, output));
  return length < 0 ? length : output.toString("latin1", 0, length);
};

export const lseek = (fd: number, offset: bigint, whence: number): bigint | number => {
  const result = libc.lseek(fd, offset, whence);
  return result < 0n ? withErrno(result) : result;
};

/** The `FS_*_FL` flags of chattr(1). */
export const inodeFlags = (fd: number): { readonly flags: number } | number => {
  const result = withErrno(libc.ioctl(fd, FS_IOC_GETFLAGS, output));
  return result < 0 ? result : { flags: output.readUInt32LE(0) };
};
