/** Creates a seed's entries in a filesystem that is not being served yet. */
import * as Effect from "effect/Effect";
import type { Timestamp } from "../../ffi/clock.ts";
import { S_IFDIR, S_IFLNK, S_IFMT } from "../../ffi/constants.ts";
import { setAttributes } from "../fs/attributes.ts";
import type { Caller, Owner } from "../fs/caller.ts";
import { resize, write } from "../fs/contents.ts";
import { create } from "../fs/create.ts";
import type { Errno } from "../fs/errno.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import { SUPPORTED_FLAGS, setFlags } from "../fs/flags.ts";
import { blocksForTarget, type Directory, type Inode, type RegularFile } from "../fs/inode.ts";
import { link, lookup, rmdir, unlink } from "../fs/names.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { ArchiveError, corrupt, quotedPath } from "../tar/archive-error.ts";
import { type Entry, type Piece, totalLength } from "../tar/entry.ts";
import { ownCopy, privileged, setMetadata } from "./metadata.ts";
import { makeParentFinder } from "./parent-finder.ts";

export interface SeedOptions {
  /** If set, overrides the owner of every entry, as when an ordinary user runs tar. */
  readonly owner: Owner | undefined;
  /** The attributes of the root directory that a seed must not change. */
  readonly keepsRoot: ReadonlyArray<"mode" | "uid" | "gid">;
}

/** Running out of blocks is always reported as "OutOfBlocks", so ENOSPC here means running out of inodes. */
export type CannotBuild = ArchiveError | Errno | { readonly _tag: "OutOfBlocks" };

const OUT_OF_BLOCKS = Effect.fail({ _tag: "OutOfBlocks" } as const);

const refuse = (cause: string): Effect.Effect<never, ArchiveError> => Effect.fail(new ArchiveError(cause));

const baseName = (path: string): string => path.slice(path.lastIndexOf("/") + 1);

export interface TreeBuilder {
  /**
   * Creates the entry, replacing whatever is at its path. If both are directories, only the metadata is replaced. For a
   * new regular file, returns the file, whose data the caller then writes with `fill`.
   */
  add(entry: Entry): Effect.Effect<RegularFile | undefined, CannotBuild>;
  fill(file: RegularFile, piece: Piece): Effect.Effect<void, CannotBuild>;
  /**
   * Applies what had to wait until the end: flags such as immutable, which would have blocked later changes, and the
   * modification times of directories, which adding entries overwrites.
   */
  finish(): Effect.Effect<void, Errno>;
}

export const makeTreeBuilder = (fs: Filesystem, options: SeedOptions): TreeBuilder => {
  const { root } = fs;
  const parentOf = makeParentFinder<CannotBuild>(root);
  const parentOfLinked = makeParentFinder<CannotBuild>(root);
  const finalTimes = new Map<Directory, Timestamp>();
  const finalFlags = new Map<Inode, number>();

  /**
   * Call before changing an inode. Clears the flags that an earlier seed may have set, and saves them and a directory's
   * modification time for `finish` to restore.
   */
  const prepareToChange = (inode: Inode): Effect.Effect<void, Errno> => {
    if (inode.kind === "directory" && !finalTimes.has(inode)) finalTimes.set(inode, inode.modifyTime);
    if (inode.flags === 0) return Effect.void;
    finalFlags.set(inode, inode.flags);
    return setFlags(fs, inode, 0);
  };

  const applyMetadata = Effect.fnUntraced(function* (inode: Inode, entry: Entry, caller: Caller) {
    yield* setMetadata(fs, inode, entry, caller);
    if (inode.kind === "directory") finalTimes.set(inode, entry.modifyTime);
    // A host directory has other flags too, such as ext4's for extents.
    const flags = (entry.flags ?? 0) & SUPPORTED_FLAGS;
    if (flags === 0) finalFlags.delete(inode);
    else finalFlags.set(inode, flags);
  });

  const applyRootMetadata = Effect.fnUntraced(function* (entry: Entry, { uid, gid }: Owner) {
    if ((entry.mode & S_IFMT) !== S_IFDIR || entry.hardLinkTo !== undefined) {
      return yield* Effect.fail(corrupt("the entry for the root is not a directory"));
    }
    const keeps = (key: "mode" | "uid" | "gid"): boolean => options.keepsRoot.includes(key);
    const caller = privileged({ uid: keeps("uid") ? root.uid : uid, gid: keeps("gid") ? root.gid : gid });
    const permissions = root.mode;
    yield* prepareToChange(root);
    yield* applyMetadata(root, entry, caller);
    if (keeps("mode")) yield* setAttributes(fs, root, { permissions }, caller);
  });

  const makeParent = Effect.fnUntraced(function* (parent: Directory, name: string) {
    const caller = privileged(root);
    const entry = { ...caller, path: name, mode: S_IFDIR | 0o755, modifyTime: fs.now(), size: 0n, spans: [] };
    yield* prepareToChange(parent);
    const directory = yield* create(fs, parent, ownCopy(name), { mode: entry.mode, umask: 0 }, caller);
    yield* applyMetadata(directory, entry, caller);
    return directory;
  });

  const linkedInode = Effect.fnUntraced(function* (path: string) {
    const missing = (): Effect.Effect<never, ArchiveError> =>
      refuse(`a hard link leads to ${quotedPath(path)}, which no earlier entry has made`);
    const parent = yield* parentOfLinked(path, missing);
    const inode = path === "" ? root : ((yield* lookup(parent, baseName(path))) ?? (yield* missing()));
    if (inode.kind === "directory") return yield* refuse(`a hard link leads to the directory ${quotedPath(path)}`);
    return inode;
  });

  const add = Effect.fnUntraced(function* (entry: Entry): Effect.fn.Return<RegularFile | undefined, CannotBuild> {
    const caller = privileged(options.owner ?? entry);
    if (entry.path === "") return void (yield* applyRootMetadata(entry, caller));
    const { mode, device, target = "" } = entry;
    const linked = entry.hardLinkTo === undefined ? undefined : yield* linkedInode(entry.hardLinkTo);
    const parent = yield* parentOf(entry.path, makeParent);
    const name = ownCopy(baseName(entry.path));
    const existing = yield* lookup(parent, name);
    yield* prepareToChange(parent);

    if (existing !== undefined) {
      // When tar is given the same file twice, it records the second as a hard link to itself.
      if (existing === linked) return undefined;
      yield* prepareToChange(existing);
      const staysDirectory = existing.kind === "directory" && linked === undefined && (mode & S_IFMT) === S_IFDIR;
      if (staysDirectory) return void (yield* applyMetadata(existing, entry, caller));
      yield* existing.kind === "directory" ? rmdir(fs, parent, name) : unlink(fs, parent, name);
    }
    if (linked !== undefined) {
      yield* prepareToChange(linked);
      return void (yield* link(fs, linked, parent, name));
    }

    if ((mode & S_IFMT) === S_IFLNK && target === "")
      return yield* Effect.fail(corrupt("a symbolic link has no target"));
    // The headers give the amount of data, so a file that is too large is refused before any of it is read.
    const blocks = Number(totalLength(entry.spans)) / BLOCK_SIZE + blocksForTarget(target);
    if (blocks > fs.space.freeBlocks) return yield* OUT_OF_BLOCKS;
    const inode = yield* create(fs, parent, name, { mode, umask: 0, device, target: ownCopy(target) }, caller);
    yield* applyMetadata(inode, entry, caller);
    if (inode.kind !== "file") return undefined;
    resize(fs, inode, entry.size);
    return inode;
  });

  return {
    add,

    fill: Effect.fnUntraced(function* (file, { offset, bytes }) {
      const count = yield* write(fs, file, offset, bytes, privileged(file)).pipe(Effect.orElseSucceed(() => 0));
      if (!fs.store.flush()) return yield* refuse("the system has no memory left for it");
      if (count < bytes.length) return yield* OUT_OF_BLOCKS;
    }),

    finish: Effect.fnUntraced(function* () {
      for (const [directory, modifyTime] of finalTimes) {
        if (directory.linkCount > 0) yield* setAttributes(fs, directory, { modifyTime }, privileged(directory));
      }
      for (const [inode, flags] of finalFlags) if (inode.linkCount > 0) yield* setFlags(fs, inode, flags);
    }),
  };
};
