/** Finding, adding and removing names. The kernel has checked permissions and the sticky bit already. */
import * as Effect from "effect/Effect";
import { NAME_MAX, type Name } from "./entries.ts";
import {
  EEXIST,
  EINVAL,
  EISDIR,
  ENAMETOOLONG,
  ENOENT,
  ENOTDIR,
  ENOTEMPTY,
  EPERM,
  type Errno,
  ESTALE,
} from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import type { Directory, Inode } from "./inode.ts";
import { INODE_SPACE } from "./space.ts";

/** The inode that `name` refers to in `parent`, or undefined if there is no such entry. */
export const lookup = (parent: Directory, name: Name): Effect.Effect<Inode | undefined, Errno<"ENAMETOOLONG">> =>
  name.length > NAME_MAX ? ENAMETOOLONG : Effect.succeed(parent.entries.get(name));

/**
 * open_by_handle_at(2) of an inode that the kernel has forgotten. It asks for `.` of any kind of inode, and then for
 * `..` of each directory up to one that it knows. A deleted inode is stale even while its FORGET is on its way.
 */
export const lookupByHandle = Effect.fnUntraced(function* (
  fs: Filesystem,
  id: number,
  name: "." | "..",
): Effect.fn.Return<Inode, Errno<"ESTALE" | "ENOTDIR">> {
  const inode = yield* fs.inode(id);
  if (inode.linkCount === 0) return yield* ESTALE;
  return name === "." ? inode : (yield* fs.directory(id)).parent;
});

export type CannotAddName = Errno<"EEXIST" | "EINVAL" | "ENAMETOOLONG" | "ENOENT" | "EPERM">;

export const requireFreeName = (parent: Directory, name: Name): Effect.Effect<void, CannotAddName> => {
  if (name.length > NAME_MAX) return ENAMETOOLONG;
  if (name === "" || name.includes("/")) return EINVAL;
  if (name === "." || name === ".." || parent.entries.get(name) !== undefined) return EEXIST;
  if (parent.linkCount === 0) return ENOENT;
  return parent.isImmutable ? EPERM : Effect.void;
};

export type CannotRemoveName = Errno<"ENOENT" | "EPERM">;

/** Checks that an entry exists and that no inode flag forbids removing it, and returns its inode. */
export const requireRemovable = (parent: Directory, name: Name): Effect.Effect<Inode, CannotRemoveName> => {
  const inode = parent.entries.get(name);
  if (inode === undefined) return ENOENT;
  return parent.isProtected || inode.isProtected ? EPERM : Effect.succeed(inode);
};

/** link(2). As on tmpfs, each name after the first is charged as an inode. An O_TMPFILE file's first is not. */
export const link = Effect.fnUntraced(function* (
  fs: Filesystem,
  inode: Inode,
  parent: Directory,
  name: Name,
): Effect.fn.Return<void, CannotAddName | Errno<"ENOSPC">> {
  yield* requireFreeName(parent, name);
  if (inode.kind === "directory" || inode.isProtected) return yield* EPERM;
  if (inode.linkCount > 0) yield* fs.space.requireInodeSpace(INODE_SPACE);
  fs.attach(parent, name, inode, fs.now());
});

/** unlink(2). The inode outlives its last name until the kernel forgets it, so open files keep working. */
export const unlink = (
  fs: Filesystem,
  parent: Directory,
  name: Name,
): Effect.Effect<void, CannotRemoveName | Errno<"EISDIR">> =>
  Effect.flatMapEager(requireRemovable(parent, name), (inode) => {
    if (inode.kind === "directory") return EISDIR;
    fs.detach(parent, name, fs.now());
    return Effect.void;
  });

/** rmdir(2). */
export const rmdir = Effect.fnUntraced(function* (
  fs: Filesystem,
  parent: Directory,
  name: Name,
): Effect.fn.Return<void, CannotRemoveName | Errno<"ENOTDIR" | "ENOTEMPTY">> {
  const inode = yield* requireRemovable(parent, name);
  if (inode.kind !== "directory") return yield* ENOTDIR;
  if (inode.entries.size > 0) return yield* ENOTEMPTY;
  fs.detach(parent, name, fs.now());
});
