import * as fc from "fast-check";
import { AT_FDCWD, sys } from "../../support/syscalls.ts";
import * as any from "./arguments.ts";
import { flagsOf, oneIn, weighted } from "./arguments.ts";
import { bits, bytes, getXattr, listXattrs, setFlags, statx, withOpen } from "./linux.ts";
import { digest, showTime } from "./tree.ts";

const SPECIAL_TIMES = { UTIME_NOW: [0n, 2n ** 30n - 1n], UTIME_OMIT: [0n, 2n ** 30n - 2n] };
const timespec = (text) => SPECIAL_TIMES[text] ?? text.match(/-?\d+/g).map(BigInt);

/** Gives the new atime, which trees leave out. */
const utimensat = (side, { path, atime, mtime }) => {
  const before = statx(side.pathOf(path), "AT_SYMLINK_NOFOLLOW|AT_STATX_FORCE_SYNC").atime;
  const times = BigInt64Array.of(...timespec(atime), ...timespec(mtime));
  const result = sys.utimensat(AT_FDCWD, side.bytesOf(path), times, bits("AT_SYMLINK_NOFOLLOW"));
  const after = statx(side.pathOf(path)).atime;
  return result || (atime === "UTIME_OMIT" ? { atimeKept: after === before } : { atime: showTime(after) });
};

/** The tags of an entry without an id and with one. */
const ACL_TAGS = { u: [0x01, 0x02], g: [0x04, 0x08], m: [0x10], o: [0x20] };

const encodeAcl = (text) => {
  const entries = text.split(",").filter(Boolean);
  const words = entries.flatMap((entry) => {
    const [who, id, allowed] = entry.split(":");
    const permissions = Number.parseInt(allowed.replace(/\w/g, "1").replace(/-/g, "0"), 2);
    return [ACL_TAGS[who][id ? 1 : 0] | (permissions << 16), id ? Number(id) : -1];
  });
  return Uint32Array.of(2, ...words);
};

/** cap_net_raw=ep, in revision 2 of the format. */
const CAPABILITY = Uint32Array.of(0x02000001, 1 << 13, 0, 0, 0);

const setXattr = (side, path, name, value, flags = "0") =>
  sys.lsetxattr(side.bytesOf(path), bytes(name), value, value.byteLength, bits(flags));

const setAcl = (weight, path, name) => ({
  weight,
  args: { path, acl: any.acl },
  run: (side, { path, acl }) => setXattr(side, path, name, encodeAcl(acl)),
});

const owner = { uid: any.uid, gid: any.gid };

/** The calls that read and change what a node carries besides its bytes. */
export const attributeCalls = {
  chmod: {
    weight: 6,
    args: { path: any.anyNode, mode: any.mode },
    run: (side, { path, mode }) => sys.chmod(side.bytesOf(path), bits(mode)),
  },
  fchmod: {
    weight: 3,
    args: { slot: any.slot, mode: any.mode },
    run: (side, { slot, mode }) => sys.fchmod(side.fd(slot), bits(mode)),
  },
  lchown: {
    weight: 5,
    args: { path: any.anyNode, ...owner },
    run: (side, { path, uid, gid }) => sys.lchown(side.bytesOf(path), uid | 0, gid | 0),
  },
  fchown: {
    weight: 2,
    args: { slot: any.slot, ...owner },
    run: (side, { slot, uid, gid }) => sys.fchown(side.fd(slot), uid | 0, gid | 0),
  },
  access: {
    weight: 3,
    args: { path: any.anyNode, mode: flagsOf(oneIn(2, "R_OK"), oneIn(2, "W_OK"), oneIn(2, "X_OK")) },
    run: (side, { path, mode }) => sys.access(side.bytesOf(path), bits(mode)),
  },
  utimensat: { weight: 4, args: { path: any.anyNode, atime: any.time, mtime: any.time }, run: utimensat },
  setxattr: {
    weight: 7,
    args: {
      path: any.anyNode,
      name: any.xattrName,
      size: fc.constantFrom(0, 1, 11, 900, 3000),
      flags: weighted([4, "0"], [1, "XATTR_CREATE"], [1, "XATTR_REPLACE"]),
    },
    run: (side, { path, name, size, flags }) => setXattr(side, path, name, Buffer.alloc(size, `${size}\0`), flags),
  },
  setCapability: {
    weight: 2,
    args: { path: any.anyNode },
    run: (side, { path }) => setXattr(side, path, "security.capability", CAPABILITY),
  },
  getxattr: {
    weight: 3,
    args: { path: any.withXattrs, name: any.presentXattrName, size: any.bufferSize },
    run: (side, { path, name, size }) => digest(getXattr(side.pathOf(path), name, { size })),
  },
  listxattr: {
    weight: 2,
    args: { path: any.withXattrs, size: any.bufferSize },
    run: (side, { path, size }) => listXattrs(side.pathOf(path), { size }),
  },
  removexattr: {
    weight: 3,
    args: { path: any.withXattrs, name: any.presentXattrName },
    run: (side, { path, name }) => sys.lremovexattr(side.bytesOf(path), bytes(name)),
  },
  setAccessAcl: setAcl(3, any.anyNode, "system.posix_acl_access"),
  setDefaultAcl: setAcl(3, any.directory, "system.posix_acl_default"),
  chattr: {
    weight: 3,
    args: {
      path: any.anyNode,
      flags: flagsOf(
        oneIn(5, "FS_IMMUTABLE_FL"),
        oneIn(4, "FS_APPEND_FL"),
        oneIn(3, "FS_NODUMP_FL"),
        oneIn(3, "FS_NOATIME_FL"),
        oneIn(15, "FS_SYNC_FL"),
      ),
    },
    run: (side, { path, flags }) => withOpen(side.pathOf(path), "O_RDONLY", (fd) => setFlags(fd, bits(flags))),
  },
};
