import { constants } from "node:fs";
import { AT_FDCWD, must, sys } from "./syscalls.ts";

const { O_CREAT, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY, S_IFBLK, S_IFCHR, S_IFIFO, S_IFSOCK } = constants;
const O_CLOEXEC = 0o2000000;
const POSIX_FADV_DONTNEED = 4;
const PROT_READ_WRITE = 3;
const MS_SYNC = 4;

export const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
export const FALLOC = { KEEP_SIZE: 1, PUNCH_HOLE: 2, COLLAPSE_RANGE: 8, ZERO_RANGE: 16, INSERT_RANGE: 32 };
export const RENAME = { NOREPLACE: 1, EXCHANGE: 2, WHITEOUT: 4 };
export const MAP = { SHARED: 1, PRIVATE: 2 };
export const PAGE = 4096;
export const MiB = 1024 * 1024;

/** Tests spell bytes as strings with one character for each, which keeps a failure's diff readable. */
export const bytes = (text) => Buffer.from(text, "latin1");
export const zeros = (length) => "\0".repeat(length);

/** Text that never repeats, so that a misplaced page shows. */
export const counting = (length) =>
  Array.from({ length: Math.ceil(length / 8) }, (_, at) => `${at}.`.padStart(8))
    .join("")
    .slice(0, length);

const mapInto = (fd, length, flags) => {
  const address = must(sys.mmap(null, length, PROT_READ_WRITE, flags, fd, 0));
  return {
    write: (text, offset = 0) => void sys.memcpy(address + offset, bytes(text), text.length),
    read(count, offset = 0) {
      const buffer = Buffer.alloc(count);
      sys.memcpy(buffer, address + offset, count);
      return buffer.toString("latin1");
    },
    sync: () => sys.msync(address, length, MS_SYNC),
    [Symbol.dispose]: () => must(sys.munmap(address, length)),
  };
};

const wrap = (fd) => ({
  fd,
  write: (text, offset = 0) => sys.pwrite(fd, bytes(text), text.length, offset),
  /** Drops the kernel's cached pages first, so that the bytes are the filesystem's own. */
  read(count, offset = 0) {
    sys.posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    const buffer = Buffer.alloc(count);
    return buffer.toString("latin1", 0, must(sys.pread(fd, buffer, count, offset)));
  },
  truncate: (size) => sys.ftruncate(fd, size),
  allocate: (offset, length, mode = 0) => sys.fallocate(fd, mode, offset, length),
  punch: (offset, length) => sys.fallocate(fd, FALLOC.PUNCH_HOLE | FALLOC.KEEP_SIZE, offset, length),
  copyFrom: (source, length, { from = 0, to = 0 } = {}) =>
    sys.copy_file_range(source.fd, BigInt64Array.of(BigInt(from)), fd, BigInt64Array.of(BigInt(to)), length, 0),
  linkAs: (path) => sys.linkat(AT_FDCWD, `/proc/self/fd/${fd}`, AT_FDCWD, path, 0x400 /* AT_SYMLINK_FOLLOW */),
  map: (length, flags = MAP.SHARED) => mapInto(fd, length, flags),
  [Symbol.dispose]: () => must(sys.close(fd)),
});

/** Opens a file, for `using`. Its methods return what the system call does: a result or an errno's name. */
export const open = (path, flags = O_RDWR | O_CREAT, mode = 0o644) =>
  wrap(must(sys.open(path, flags | O_CLOEXEC, mode)));

/** Opens a file for one action, and returns the errno of the open or else the action's result. */
export const withFile = (path, flags, action = (_file) => 0, mode = 0o644) => {
  const fd = sys.open(path, flags | O_CLOEXEC, mode);
  if (typeof fd === "string") return fd;
  using file = wrap(fd);
  return action(file);
};

export const link = (from, to) => sys.linkat(AT_FDCWD, from, AT_FDCWD, to, 0);
export const rename = (from, to, flags = 0) => sys.renameat2(AT_FDCWD, from, AT_FDCWD, to, flags);

export const readlink = (path) => {
  const buffer = Buffer.alloc(PAGE);
  return buffer.toString("latin1", 0, must(sys.readlink(path, buffer, buffer.length)));
};

/** makedev(3), for the 12-bit majors and 20-bit minors that Linux has. */
export const deviceNumber = (major, minor) => (minor & 0xff) + major * 2 ** 8 + (minor >> 8) * 2 ** 20;

/** How to create each kind of node. Each returns 0 or an errno's name. */
export const create = {
  file: (path, mode = 0o644) => withFile(path, O_WRONLY | O_CREAT | constants.O_EXCL, undefined, mode),
  directory: (path, mode = 0o755) => sys.mkdir(path, mode),
  symlink: (path) => sys.symlink("target", path),
  fifo: (path, mode = 0o644) => sys.mknod(path, S_IFIFO | mode, 0),
  socket: (path, mode = 0o644) => sys.mknod(path, S_IFSOCK | mode, 0),
  "character device": (path, mode = 0o644) => sys.mknod(path, S_IFCHR | mode, deviceNumber(1, 3)),
  "block device": (path, mode = 0o644) => sys.mknod(path, S_IFBLK | mode, deviceNumber(0, 1)),
};
export const KINDS = Object.keys(create);
export const UNPRIVILEGED_KINDS = KINDS.filter((kind) => !kind.endsWith("device"));

/** The mode comes last, because chown clears set-id bits. */
const own = (path, { uid, gid, mode }) => {
  if (uid !== undefined || gid !== undefined) must(sys.chown(path, uid ?? -1, gid ?? -1));
  if (mode !== undefined) must(sys.chmod(path, mode));
};

/** Sets up a file, with any of `uid`, `gid` and `mode`. */
export const makeFile = (path, text = "", ownership = {}) => {
  using file = open(path, O_WRONLY | O_CREAT | O_TRUNC);
  const written = text === "" ? 0 : file.write(text);
  if (written !== text.length) throw new Error(`writing ${text.length} bytes to ${path} gave ${written}`);
  own(path, ownership);
};

export const makeDirectory = (path, ownership = {}) => {
  must(create.directory(path));
  own(path, ownership);
};

/** The bytes that the filesystem holds for a file. */
export const contents = (path) => {
  using file = open(path, O_RDONLY);
  return file.read(must(sys.lseek(file.fd, 0, 2 /* SEEK_END */)) + 1);
};
