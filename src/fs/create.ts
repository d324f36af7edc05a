/** The calls that make an inode. The kernel has checked permissions already. */
import * as Effect from "effect/Effect";
import { S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK } from "../../ffi/constants.ts";
import type { Caller } from "./caller.ts";
import type { Name } from "./entries.ts";
import { EINVAL, ENAMETOOLONG, EPERM, type Errno } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import { INHERITED_FLAGS } from "./flags.ts";
import { inherit } from "./inheritance.ts";
import { blocksForTarget, Directory, type Inode, type InodeInit, RegularFile, SpecialFile, Symlink } from "./inode.ts";
import { type CannotAddName, requireFreeName } from "./names.ts";
import type { NoRoom } from "./space.ts";
import { totalXattrSpace } from "./xattr-space.ts";

export const SYMLINK_MAX = 4095;

/** The inode to create. `device` applies only to a device node, and `target` only to a symbolic link. */
export interface NodeRequest {
  readonly mode: number;
  readonly umask: number;
  readonly device?: number;
  readonly target?: string;
}

const NODE_TYPES: ReadonlySet<number> = new Set([S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK]);

const construct = (init: InodeInit, { device = 0, target = "" }: NodeRequest): Inode => {
  switch (init.mode & S_IFMT) {
    case S_IFREG:
      return new RegularFile(init);
    case S_IFDIR:
      return new Directory(init);
    case S_IFLNK:
      return new Symlink(init, target);
    case S_IFCHR:
    case S_IFBLK:
      return new SpecialFile(init, device);
    default:
      return new SpecialFile(init, 0);
  }
};

export type CannotCreate = NoRoom | Errno<"EINVAL" | "ENAMETOOLONG" | "EPERM">;

/** Creates an inode that inherits from `parent` but has no directory entry, as O_TMPFILE does. */
export const createUnnamed = (
  fs: Filesystem,
  parent: Directory,
  request: NodeRequest,
  caller: Caller,
): Effect.Effect<Inode, CannotCreate> => {
  const { target = "" } = request;
  if (!NODE_TYPES.has(request.mode & S_IFMT)) return EINVAL;
  if (parent.isImmutable) return EPERM;
  if (target.length > SYMLINK_MAX) return ENAMETOOLONG;
  const inherited = inherit(fs.options, parent, request.mode & (S_IFMT | 0o7777), request.umask, caller);
  const room = fs.space.requireInode(inherited, blocksForTarget(target), totalXattrSpace(inherited.xattrs), caller);

  return Effect.mapEager(room, () => {
    const { uid, gid, mode } = inherited;
    const inode = construct({ id: fs.newId(), mode, uid, gid, time: fs.now() }, request);
    inode.xattrs = inherited.xattrs;
    inode.flags = parent.flags & INHERITED_FLAGS;
    fs.addInode(inode);
    return inode;
  });
};

/** mknod(2), mkdir(2), symlink(2), and open(2) with O_CREAT. */
export const create = (
  fs: Filesystem,
  parent: Directory,
  name: Name,
  request: NodeRequest,
  caller: Caller,
): Effect.Effect<Inode, CannotAddName | CannotCreate> =>
  Effect.flatMapEager(requireFreeName(parent, name), () =>
    Effect.mapEager(createUnnamed(fs, parent, request, caller), (inode) => {
      fs.attach(parent, name, inode, inode.birthTime);
      return inode;
    }),
  );
