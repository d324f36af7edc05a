import * as Effect from "effect/Effect";
import { RENAME_EXCHANGE, RENAME_NOREPLACE, RENAME_WHITEOUT, S_IFCHR } from "../../ffi/constants.ts";
import type { Caller } from "./caller.ts";
import { type CannotCreate, createUnnamed } from "./create.ts";
import type { Name } from "./entries.ts";
import { EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, ENOTEMPTY, type Errno } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import type { Directory, Inode } from "./inode.ts";
import { type CannotAddName, type CannotRemoveName, requireFreeName, requireRemovable } from "./names.ts";

export interface Place {
  readonly parent: Directory;
  readonly name: Name;
}

export type CannotRename = CannotAddName | CannotRemoveName | CannotCreate | Errno<"EISDIR" | "ENOTDIR" | "ENOTEMPTY">;

const VALID_FLAGS: ReadonlySet<number> = new Set([
  0,
  RENAME_NOREPLACE,
  RENAME_EXCHANGE,
  RENAME_WHITEOUT,
  RENAME_WHITEOUT | RENAME_NOREPLACE,
]);

/** A whiteout, with which overlayfs marks a name as deleted: a character device 0:0 without permissions. */
const WHITEOUT = { mode: S_IFCHR, umask: 0, device: 0 } as const;

/** Whether moving `inode` into `destination` would put a directory inside itself. */
const wouldLoop = (inode: Inode, destination: Directory): boolean => {
  if (inode.kind !== "directory" || inode.parent === destination) return false;
  let ancestor = destination;
  while (ancestor !== inode && ancestor !== ancestor.parent) ancestor = ancestor.parent;
  return ancestor === inode;
};

const requireReplaceable = (moved: Inode, replaced: Inode): Effect.Effect<void, CannotRename> => {
  if (replaced.kind !== "directory") return moved.kind === "directory" ? ENOTDIR : Effect.void;
  if (moved.kind !== "directory") return EISDIR;
  return replaced.entries.size > 0 ? ENOTEMPTY : Effect.void;
};

/** renameat2(2). Returns the inodes that have moved: none, one, or with RENAME_EXCHANGE two. */
export const rename = Effect.fnUntraced(function* (
  fs: Filesystem,
  from: Place,
  to: Place,
  flags: number,
  caller: Caller,
): Effect.fn.Return<ReadonlyArray<Inode>, CannotRename> {
  if (!VALID_FLAGS.has(flags)) return yield* EINVAL;
  const replaced = to.parent.entries.get(to.name);
  if (replaced !== undefined && flags & RENAME_NOREPLACE) return yield* EEXIST;
  if (replaced !== undefined && replaced === from.parent.entries.get(from.name)) return [];
  const moved = yield* requireRemovable(from.parent, from.name);
  if (wouldLoop(moved, to.parent)) return yield* EINVAL;
  if (replaced === undefined) yield* requireFreeName(to.parent, to.name);
  else yield* requireRemovable(to.parent, to.name);

  if (flags & RENAME_EXCHANGE) {
    if (replaced === undefined) return yield* ENOENT;
    if (wouldLoop(replaced, from.parent)) return yield* EINVAL;
    fs.exchange(from.parent, from.name, to.parent, to.name, fs.now());
    return [moved, replaced];
  }

  if (replaced !== undefined) yield* requireReplaceable(moved, replaced);
  const whiteout = flags & RENAME_WHITEOUT ? yield* createUnnamed(fs, from.parent, WHITEOUT, caller) : undefined;
  const time = fs.now();
  fs.attach(to.parent, to.name, moved, time);
  if (whiteout === undefined) fs.detach(from.parent, from.name, time);
  else fs.attach(from.parent, from.name, whiteout, time);
  return [moved];
});
