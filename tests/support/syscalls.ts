import { errnoName } from "../../ffi/errno.ts";
import { bind, withErrno } from "../../ffi/library.ts";

/**
 * System calls as C makes them, for what node:fs lacks or smooths over. `s` is a path or name (text, or bytes that
 * need not be UTF-8), `p` a typed array, a mapped address or null, `i` an int and `l` a 64-bit integer.
 */
const SIGNATURES = {
  open: "sii",
  close: "i",
  read: "ipl",
  pread: "ipll",
  pwrite: "ipll",
  write: "ipl",
  lseek: "ili",
  fsync: "i",
  ftruncate: "il",
  truncate: "sl",
  fallocate: "iill",
  copy_file_range: "ipipli",
  mkdir: "si",
  mknod: "sil",
  rmdir: "s",
  unlink: "s",
  symlink: "ss",
  readlink: "spl",
  linkat: "isisi",
  renameat2: "isisi",
  access: "si",
  faccessat: "isii",
  chmod: "si",
  fchmod: "ii",
  chown: "sii",
  lchown: "sii",
  fchown: "iii",
  utimensat: "ispi",
  statx: "isiip",
  name_to_handle_at: "isppi",
  open_by_handle_at: "ipi",
  inotify_init1: "i",
  inotify_add_watch: "isi",
  mount: "ssplp",
  getdents64: "ipl",
  lsetxattr: "sspli",
  lgetxattr: "sspl",
  llistxattr: "spl",
  lremovexattr: "ss",
  ioctl: "ilp",
  fcntl: "iip",
  flock: "ii",
  poll: "pli",
  posix_fadvise: "illi",
  syncfs: "i",
  umask: "i",
  mmap: "pliiil",
  msync: "pli",
  munmap: "pl",
  memcpy: "ppl",
  syscall: "llll",
};

const TYPES = { s: "ptr", p: "ptr", i: "i32", l: "i64" };
const RETURNS_64_BITS = ["read", "pread", "pwrite", "write", "lseek", "copy_file_range", "mmap", "memcpy", "syscall"];

const libc = bind(
  Object.fromEntries(
    Object.entries(SIGNATURES).map(([name, letters]) => [
      name,
      {
        args: [...letters].map((letter) => TYPES[letter]),
        returns: RETURNS_64_BITS.includes(name) ? "i64_fast" : "i32",
      },
    ]),
  ),
);

const cString = (text) => Buffer.concat([Buffer.from(text), Buffer.of(0)]);

/** Each call returns its result (a bigint past 2^53), or the name of its errno: `sys.rmdir(path)` is 0 or "ENOENT". */
export const sys = Object.fromEntries(
  Object.entries(SIGNATURES).map(([name, letters]) => [
    name,
    (...args) => {
      const result = libc[name](...args.map((arg, at) => (letters[at] === "s" ? cString(arg) : arg)));
      return result < 0 ? errnoName(-withErrno(result)) : result;
    },
  ]),
);

/** The result of a call that has to succeed for the test to mean anything. */
export const must = (result) => {
  if (typeof result === "string") throw new Error(`a call that had to succeed gave ${result}`);
  return result;
};

export const AT_FDCWD = -100;

const NUMBERS = {
  x64: { setgroups: 116, setresuid: 117, setresgid: 119 },
  arm64: { setgroups: 159, setresuid: 147, setresgid: 149 },
}[process.arch];

const { syscall: syscallWithList } = bind({ syscall: { args: ["i64", "i64", "ptr"], returns: "i32" } });

const mustSucceed = (result) => {
  if (result !== 0) throw new Error(`cannot change user: ${result}`);
};

const setGroups = (gid, groups) => {
  mustSucceed(syscallWithList(NUMBERS.setgroups, groups.length, Uint32Array.of(...groups, 0)));
  mustSucceed(sys.syscall(NUMBERS.setresgid, gid, gid, -1));
};

/**
 * Runs a synchronous function as another user, without capabilities.
 * The raw system calls change this thread alone, where libc's wrappers would change every thread.
 */
export const asUser = ({ uid, gid = uid, groups = [] }, body) => {
  setGroups(gid, groups);
  mustSucceed(sys.syscall(NUMBERS.setresuid, uid, uid, -1));
  try {
    return body();
  } finally {
    mustSucceed(sys.syscall(NUMBERS.setresuid, 0, 0, -1));
    setGroups(0, []);
  }
};
