import * as fc from "fast-check";
import { AT_FDCWD, sys } from "../../support/syscalls.ts";
import * as any from "./arguments.ts";
import { flagsOf, oneIn, weighted } from "./arguments.ts";
import { bits, bytes, evictNames, failed, pathOfDescriptor, readLink, statfs } from "./linux.ts";
import { digest, listing } from "./tree.ts";

const withUmask = (mask, body) => {
  const previous = sys.umask(bits(mask));
  try {
    return body();
  } finally {
    sys.umask(previous);
  }
};

/** O_NONBLOCK keeps the open of a FIFO from waiting. */
const open = (side, { path, into, flags, mode = "0", umask = "0" }) => {
  const fd = withUmask(umask, () => sys.open(side.bytesOf(path), bits(`O_NONBLOCK|${flags}`), bits(mode)));
  if (failed(fd)) return fd;
  side.keep(into, fd, flags);
  return 0;
};

const access = weighted([6, "O_RDWR"], [1, "O_WRONLY"], [1, "O_RDONLY"]);
const usualFlags = [access, oneIn(6, "O_APPEND"), oneIn(6, "O_TRUNC"), oneIn(8, "O_NOFOLLOW"), oneIn(12, "O_SYNC")];
const creation = { mode: any.mode, umask: any.umask };

const makedev = (text) => {
  const [major, minor] = text.split(":").map(BigInt);
  return (major << 8n) | (minor & 0xffn) | ((minor >> 8n) << 20n);
};

const rename = (weight, flags, to) => ({
  weight,
  args: { path: any.entry, to, flags },
  run: (side, { path, to, flags }) =>
    sys.renameat2(AT_FDCWD, side.bytesOf(path), AT_FDCWD, side.bytesOf(to), bits(flags)),
});

/** The calls that make, find, move and remove names. */
export const nameCalls = {
  create: {
    weight: 14,
    args: {
      path: any.newPath,
      into: any.newSlot,
      flags: flagsOf(fc.constant("O_CREAT"), oneIn(4, "O_EXCL"), ...usualFlags),
      ...creation,
    },
    run: open,
  },
  open: {
    weight: 6,
    args: { path: any.file, into: any.newSlot, flags: flagsOf(...usualFlags, oneIn(10, "O_NOATIME")) },
    run: open,
  },
  opendir: {
    weight: 2,
    args: { path: any.directory, into: any.newSlot, flags: fc.constant("O_RDONLY|O_DIRECTORY") },
    run: open,
  },
  tmpfile: {
    weight: 3,
    args: {
      path: any.directory,
      into: any.newSlot,
      flags: flagsOf(fc.constant("O_TMPFILE"), access, oneIn(5, "O_EXCL")),
      ...creation,
    },
    run: open,
  },
  close: { weight: 2, args: { slot: any.slot }, run: (side, { slot }) => side.close(slot) },
  mkdir: {
    weight: 8,
    args: { path: any.newPath, ...creation },
    run: (side, { path, mode, umask }) => withUmask(umask, () => sys.mkdir(side.bytesOf(path), bits(mode))),
  },
  mknod: {
    weight: 4,
    args: {
      path: any.newPath,
      type: fc.constantFrom("S_IFREG", "S_IFIFO", "S_IFSOCK", "S_IFCHR", "S_IFBLK"),
      device: fc.constantFrom("0:0", "1:3", "259:256", "4095:1048575"),
      ...creation,
    },
    run: (side, { path, type, device, mode, umask }) =>
      withUmask(umask, () => sys.mknod(side.bytesOf(path), bits(`${type}|${mode}`), makedev(device))),
  },
  symlink: {
    weight: 4,
    args: { path: any.newPath, target: any.symlinkTarget },
    run: (side, { path, target }) => sys.symlink(bytes(target), side.bytesOf(path)),
  },
  readlink: {
    weight: 1,
    args: { path: any.symlink, size: any.bufferSize },
    run: (side, { path, size }) => digest(readLink(side.pathOf(path), size)),
  },
  link: {
    weight: 4,
    args: { path: any.entry, to: any.newPath, flags: flagsOf(oneIn(4, "AT_SYMLINK_FOLLOW")) },
    run: (side, { path, to, flags }) =>
      sys.linkat(AT_FDCWD, side.bytesOf(path), AT_FDCWD, side.bytesOf(to), bits(flags)),
  },
  linkDescriptor: {
    weight: 3,
    args: { slot: any.slot, to: any.newPath },
    run: (side, { slot, to }) =>
      sys.linkat(AT_FDCWD, pathOfDescriptor(side.fd(slot)), AT_FDCWD, side.bytesOf(to), bits("AT_SYMLINK_FOLLOW")),
  },
  unlink: { weight: 5, args: { path: any.entry }, run: (side, { path }) => sys.unlink(side.bytesOf(path)) },
  rmdir: { weight: 3, args: { path: any.subdirectory }, run: (side, { path }) => sys.rmdir(side.bytesOf(path)) },
  rename: rename(6, fc.constant("0"), weighted([2, any.newPath], [1, any.entry])),
  renameNoReplace: rename(1, fc.constant("RENAME_NOREPLACE"), any.newPath),
  renameExchange: rename(3, flagsOf(fc.constant("RENAME_EXCHANGE"), oneIn(15, "RENAME_WHITEOUT")), any.entry),
  renameWhiteout: rename(2, flagsOf(fc.constant("RENAME_WHITEOUT"), oneIn(5, "RENAME_NOREPLACE")), any.newPath),
  list: {
    weight: 3,
    args: { path: any.directory, size: fc.constantFrom(280, 32_768) },
    run: (side, { path, size }) => listing(side, side.pathOf(path), size),
  },
  statfs: { weight: 3, args: {}, run: (side) => statfs(side.mountpoint) },
  evictNames: { weight: 2, args: {}, user: fc.constant("root"), run: (side) => evictNames(side.mountpoint) },
};
