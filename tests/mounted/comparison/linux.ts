import { constants } from "node:fs";
import { errnoName } from "../../../ffi/errno.ts";
import { bind, withErrno } from "../../../ffi/library.ts";
import { AT_FDCWD, sys } from "../../support/syscalls.ts";

const CONSTANTS = {
  ...constants,
  O_TMPFILE: 0o20000000 | constants.O_DIRECTORY,
  AT_SYMLINK_NOFOLLOW: 0x100,
  AT_SYMLINK_FOLLOW: 0x400,
  AT_STATX_FORCE_SYNC: 0x2000,
  RENAME_NOREPLACE: 1,
  RENAME_EXCHANGE: 2,
  RENAME_WHITEOUT: 4,
  FALLOC_FL_KEEP_SIZE: 0x01,
  FALLOC_FL_PUNCH_HOLE: 0x02,
  FALLOC_FL_COLLAPSE_RANGE: 0x08,
  FALLOC_FL_ZERO_RANGE: 0x10,
  FALLOC_FL_INSERT_RANGE: 0x20,
  SEEK_END: 2,
  SEEK_DATA: 3,
  SEEK_HOLE: 4,
  XATTR_CREATE: 1,
  XATTR_REPLACE: 2,
  FS_SYNC_FL: 0x08,
  FS_IMMUTABLE_FL: 0x10,
  FS_APPEND_FL: 0x20,
  FS_NODUMP_FL: 0x40,
  FS_NOATIME_FL: 0x80,
  PROT_READ: 1,
  PROT_WRITE: 2,
  MAP_SHARED: 1,
  MS_SYNC: 4,
  MS_NOSUID: 2,
  MS_NODEV: 4,
  MS_REMOUNT: 32,
  POSIX_FADV_DONTNEED: 4,
};

/** The value of "O_RDWR|O_CREAT" or "S_IFIFO|0644". Calls hold such text so that a failure reads like strace. */
export const bits = (text) =>
  text.split("|").reduce((all, word) => {
    const value = CONSTANTS[word] ?? Number.parseInt(word, 8);
    if (Number.isNaN(value)) throw new Error(`unknown constant ${word}`);
    return all | value;
  }, 0);

export const BLOCK = 4096;
export const MAX_OFFSET = 2n ** 63n - 1n;
export const LAST_BLOCK = 2n ** 63n - BigInt(BLOCK);

/** Paths are Latin-1 strings, one character for each byte, so that they need not be UTF-8. */
export const bytes = (text) => Buffer.from(text, "latin1");

/** Calls give their errno by name, and no other result of `sys` is a string. */
export const failed = (result) => typeof result === "string" && /^E[A-Z0-9]+$/.test(result);

const libc = bind({
  getxattr: { args: ["ptr", "ptr", "ptr", "i64"], returns: "i32" },
  listxattr: { args: ["ptr", "ptr", "i64"], returns: "i32" },
  statfs: { args: ["ptr", "ptr"], returns: "i32" },
  mount: { args: ["ptr", "ptr", "ptr", "i64", "ptr"], returns: "i32" },
  memfd_create: { args: ["ptr", "i32"], returns: "i32" },
});

const call = (name, ...args) => {
  const result = libc[name](...args.map((arg) => (typeof arg === "string" ? bytes(`${arg}\0`) : arg)));
  return result < 0 ? errnoName(-withErrno(result)) : result;
};

/** A path to an open file, which works after its last name has gone. */
export const pathOfDescriptor = (fd) => `/proc/self/fd/${fd}`;

export const anonymousFile = () => call("memfd_create", "comparison", 0);

/** Gives `body`'s result, or the errno of the open. */
export const withOpen = (path, flags, body) => {
  const fd = sys.open(bytes(path), bits(`O_NONBLOCK|${flags}`), 0);
  if (failed(fd)) return fd;
  try {
    return body(fd);
  } finally {
    sys.close(fd);
  }
};

const STATX_BASIC_STATS = 0x7ff;
const KINDS = { 1: "fifo", 2: "character", 4: "directory", 6: "block", 8: "file", 10: "symlink", 12: "socket" };

export const statx = (path, flags = "AT_SYMLINK_NOFOLLOW") => {
  const buffer = Buffer.alloc(256);
  const result = sys.statx(AT_FDCWD, bytes(path), bits(flags), STATX_BASIC_STATS, buffer);
  if (failed(result)) return result;
  const time = (at) => buffer.readBigInt64LE(at) * 1_000_000_000n + BigInt(buffer.readUInt32LE(at + 8));
  const mode = buffer.readUInt16LE(28);
  return {
    kind: KINDS[mode >> 12],
    mode: (mode & 0o7777).toString(8).padStart(4, "0"),
    blksize: buffer.readUInt32LE(4),
    // STATX_ATTR_IMMUTABLE and STATX_ATTR_APPEND have the values of chattr's flags.
    attributes: buffer.readUInt32LE(8),
    nlink: buffer.readUInt32LE(16),
    uid: buffer.readUInt32LE(20),
    gid: buffer.readUInt32LE(24),
    ino: buffer.readBigUInt64LE(32),
    size: buffer.readBigUInt64LE(40),
    blocks: buffer.readBigUInt64LE(48),
    atime: time(64),
    ctime: time(96),
    mtime: time(112),
    rdev: `${buffer.readUInt32LE(128)}:${buffer.readUInt32LE(132)}`,
  };
};

/** Every entry, in the order given. A small buffer makes the listing resume from its cookies. */
export const readDirectory = (fd, bufferSize = 32_768) => {
  const buffer = Buffer.alloc(bufferSize);
  const entries = [];
  for (;;) {
    const length = sys.getdents64(fd, buffer, bufferSize);
    if (failed(length)) return length;
    if (length === 0) return entries;
    for (let at = 0; at < length; at += buffer.readUInt16LE(at + 16)) {
      const name = buffer.toString("latin1", at + 19, buffer.indexOf(0, at + 19));
      entries.push({ name, ino: buffer.readBigUInt64LE(at), kind: KINDS[buffer[at + 18]] });
    }
  }
};

/** Runs a call that fills a buffer, and gives the bytes. With no room, such calls give the length instead. */
const filled = (size, fill) => {
  const buffer = Buffer.allocUnsafe(size + 1);
  const length = fill(buffer);
  return failed(length) || size === 0 ? length : buffer.subarray(0, length);
};

export const readLink = (path, size = BLOCK) => filled(size, (buffer) => sys.readlink(bytes(path), buffer, size));

export const readAt = (fd, offset, size) => filled(size, (buffer) => sys.pread(fd, buffer, size, offset));

export const getXattr = (path, name, { size = BLOCK, follow = false } = {}) =>
  filled(size, (buffer) =>
    follow ? call("getxattr", path, name, buffer, size) : sys.lgetxattr(bytes(path), bytes(name), buffer, size),
  );

/** Sorted, because xattr(7) promises no order and tmpfs has changed its own. */
export const listXattrs = (path, { size = BLOCK, follow = false } = {}) => {
  const list = filled(size, (buffer) =>
    follow ? call("listxattr", path, buffer, size) : sys.llistxattr(bytes(path), buffer, size),
  );
  return Buffer.isBuffer(list) ? list.toString("latin1").split("\0").slice(0, -1).sort() : list;
};

const FS_IOC_GETFLAGS = 0x80086601;
const FS_IOC_SETFLAGS = 0x40086602;

export const getFlags = (fd) => {
  const flags = new Uint32Array(2);
  return sys.ioctl(fd, FS_IOC_GETFLAGS, flags) || flags[0];
};

export const setFlags = (fd, flags) => sys.ioctl(fd, FS_IOC_SETFLAGS, Uint32Array.of(flags, 0));

export const statfs = (path) => {
  const words = new BigUint64Array(15);
  const result = call("statfs", path, words);
  const [, bsize, blocks, bfree, bavail, files, ffree, , namelen, frsize] = words;
  return result || { bsize, blocks, bfree, bavail, files, ffree, namelen, frsize };
};

/** A remount that changes nothing still drops the unused names and inodes of that one mount from the kernel. */
export const evictNames = (mountpoint) =>
  call("mount", null, mountpoint, null, bits("MS_REMOUNT|MS_NOSUID|MS_NODEV"), null);
