import { constants, statfsSync } from "node:fs";
import { AT_FDCWD, must, sys } from "./syscalls.ts";

const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_EMPTY_PATH = 0x1000;
const AT_STATX_FORCE_SYNC = 0x2000;
const STATX_BASIC_STATS = 0x7ff;
const STATX_BTIME = 0x800;

export const SECOND = 1_000_000_000n;

/** The kinds of node by `d_type`, which is also the top four bits of a mode. */
export const KIND_OF_TYPE = {
  1: "fifo",
  2: "character device",
  4: "directory",
  6: "block device",
  8: "file",
  10: "symlink",
  12: "socket",
};

/** A 64-bit integer, as a number where that is exact. */
const narrow = (value) => (value <= Number.MAX_SAFE_INTEGER ? Number(value) : value);

const statx = (target, flags, mask) => {
  const buffer = Buffer.alloc(256);
  const [fd, path] = target.fd === undefined ? [AT_FDCWD, target] : [target.fd, ""];
  must(sys.statx(fd, path, flags | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH, mask, buffer));
  const time = (at) => buffer.readBigInt64LE(at) * SECOND + BigInt(buffer.readUInt32LE(at + 8));
  const mode = buffer.readUInt16LE(28);
  return {
    kind: KIND_OF_TYPE[mode >> 12],
    mode: (mode & ~constants.S_IFMT).toString(8).padStart(4, "0"),
    nlink: buffer.readUInt32LE(16),
    uid: buffer.readUInt32LE(20),
    gid: buffer.readUInt32LE(24),
    ino: narrow(buffer.readBigUInt64LE(32)),
    size: narrow(buffer.readBigUInt64LE(40)),
    allocated: Number(buffer.readBigUInt64LE(48)) * 512,
    blockSize: buffer.readUInt32LE(4),
    atime: time(64),
    btime: buffer.readUInt32LE(0) & STATX_BTIME ? time(80) : undefined,
    ctime: time(96),
    mtime: time(112),
    major: buffer.readUInt32LE(128),
    minor: buffer.readUInt32LE(132),
  };
};

/**
 * lstat of a path, or fstat of an open file, with the mode in octal and times in nanoseconds.
 * It asks the kernel's cache, which programs see, and then the filesystem, and throws if they disagree.
 */
export const stat = (target) => {
  const cached = statx(target, 0, STATX_BASIC_STATS);
  const held = statx(target, AT_STATX_FORCE_SYNC, STATX_BASIC_STATS | STATX_BTIME);
  for (const field of Object.keys(held)) {
    if (field !== "atime" && field !== "btime" && cached[field] !== held[field]) {
      throw new Error(`the kernel has cached ${field} ${cached[field]}, but the filesystem holds ${held[field]}`);
    }
  }
  return held;
};

export const NOW = { nanoseconds: 2n ** 30n - 1n };
export const OMIT = { nanoseconds: 2n ** 30n - 2n };

const timespec = (time) => {
  if (typeof time === "object") return [0n, time.nanoseconds];
  const nanoseconds = ((time % SECOND) + SECOND) % SECOND;
  return [(time - nanoseconds) / SECOND, nanoseconds];
};

/** utimensat(2), without following a symlink. A time is in nanoseconds, or NOW or OMIT. */
export const setTimes = (path, atime, mtime = atime) =>
  sys.utimensat(AT_FDCWD, path, BigInt64Array.of(...timespec(atime), ...timespec(mtime)), AT_SYMLINK_NOFOLLOW);

/** What `df` and `df -i` show for the current directory. */
export const df = () => {
  const { bsize, blocks, bfree, bavail, files, ffree } = statfsSync(".");
  return {
    size: blocks * bsize,
    used: (blocks - bfree) * bsize,
    available: bavail * bsize,
    inodes: files,
    inodesUsed: files - ffree,
  };
};
