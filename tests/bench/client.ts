/** The benchmark's system calls: thinner than node:fs, so that the client adds little to what it measures. */
import { check } from "../../ffi/errno.ts";
import { bind, withErrno } from "../../ffi/library.ts";

const libc = bind({
  open: { args: ["buffer", "i32", "i32"], returns: "i32" },
  close: { args: ["i32"], returns: "i32" },
  pread: { args: ["i32", "buffer", "buffer_length", "i64"], returns: "i32" },
  pwrite: { args: ["i32", "buffer", "buffer_length", "i64"], returns: "i32" },
  stat: { args: ["buffer", "buffer"], returns: "i32" },
  unlink: { args: ["buffer"], returns: "i32" },
  getdents64: { args: ["i32", "buffer", "buffer_length"], returns: "i32" },
  posix_fadvise: { args: ["i32", "i64", "i64", "i32"], returns: "i32" },
});

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

export const cPath = (path) => Buffer.from(`${path}\0`);

export const ensure = (condition, complaint) => {
  if (!condition) throw new Error(complaint);
};

export const open = (path, flags) => check("open", withErrno(libc.open(path, flags, 0o644)));
export const close = (fd) => check("close", withErrno(libc.close(fd)));
export const unlink = (path) => check("unlink", withErrno(libc.unlink(path)));
export const read = (fd, into, offset) => check("pread", withErrno(libc.pread(fd, into, into, offset)));
export const write = (fd, bytes, offset) =>
  ensure(check("pwrite", withErrno(libc.pwrite(fd, bytes, bytes, offset))) === bytes.length, "a write was short");

const POSIX_FADV_DONTNEED = 4;
export const dropCache = (fd) => libc.posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);

const status = Buffer.alloc(256);
const ST_SIZE = 48;
export const sizeOf = (path) => {
  check("stat", withErrno(libc.stat(path, status)));
  return status.readUInt32LE(ST_SIZE);
};

/** The size of glibc's buffer for readdir(3). */
const entries = Buffer.alloc(32 * KiB);
const D_RECLEN = 16;
const D_NAME = 19;
const DOT = 0x2e;

/** Counts a directory's entries that do not begin with a dot. Not every peer lists `.` and `..`. */
export const countEntries = (path) => {
  const fd = open(path, 0);
  let count = 0;
  for (;;) {
    const length = check("getdents64", withErrno(libc.getdents64(fd, entries, entries)));
    if (length === 0) break;
    for (let at = 0; at < length; at += entries.readUInt16LE(at + D_RECLEN)) {
      if (entries[at + D_NAME] !== DOT) count++;
    }
  }
  close(fd);
  return count;
};

/** Opens a file for one action. */
export const withOpen = (path, flags, action) => {
  const fd = open(path, flags);
  try {
    return action(fd);
  } finally {
    close(fd);
  }
};

/** Repeatable whole numbers below a bound. */
export const seededRandom = (seed = 1) => {
  let state = seed;
  return (bound) => {
    state = (state * 48271) % 0x7fffffff;
    return state % bound;
  };
};

/** How long an action takes, in seconds. */
export const timed = (action) => {
  const start = performance.now();
  action();
  return (performance.now() - start) / 1000;
};
