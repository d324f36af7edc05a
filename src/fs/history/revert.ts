/** Reverts the live tree to an earlier state, for a snapshot restore or a power cut. */
import type { Filesystem } from "../filesystem.ts";
import { blocksOf, type Directory, type Inode } from "../inode.ts";
import type { Limits } from "../options.ts";
import { pathsOf } from "../paths.ts";
import { INODE_SPACE, inodeSpaceOf } from "../space.ts";
import { isUnchangedSince } from "./image.ts";
import type { Difference } from "./journal.ts";
import { isCached, type Stale, staleAfter } from "./stale.ts";

export interface Reverted extends Stale {
  /**
   * The new paths of the cached directories that have moved. No notification can move a directory. The kernel does so
   * when it next looks up the new path, and until then `..` and getcwd(3) are wrong for a process inside it.
   */
  readonly moved: ReadonlyArray<string>;
}

/** The blocks and inodes that would be in use after `revert`. */
export const usageAfterRevert = (fs: Filesystem, { states }: Difference): Limits => {
  let { blocks } = fs.space.used;
  let inodeSpace = fs.space.usedInodeSpace;
  for (const [inode, state] of states) {
    if (fs.has(inode)) {
      blocks -= inode.blockCount;
      inodeSpace -= inodeSpaceOf(inode, inode);
    }
    if (state !== null) {
      blocks += blocksOf(inode, state);
      inodeSpace += inodeSpaceOf(inode, state);
    }
  }
  return { blocks, inodes: Math.ceil(inodeSpace / INODE_SPACE) };
};

/** The inodes that a difference removes, or restores under a new id. */
const retiredBy = (fs: Filesystem, { states }: Difference): ReadonlySet<Inode> => {
  const retired = new Set<Inode>();
  for (const [inode, state] of states) {
    const exists = state !== null && fs.has(inode);
    const keepsId = exists && (inode.kind === "directory" ? inode.linkCount > 0 : isUnchangedSince(inode, state));
    if (!keepsId) retired.add(inode);
  }
  return retired;
};

/**
 * Applies a difference to the live tree. If it is a journal, the caller must `unwatch` it first.
 *
 * A file that has changed is restored under a new id. To the kernel, and to programs such as SQLite that compare inode
 * numbers, it is then a different file: it has no cached pages, and a descriptor of the old file cannot write to it. A
 * directory that still exists keeps its id, so that it remains usable as a working directory. The files in `renewed`
 * get a new id even if their state in the difference is the one that they have.
 */
export const revert = (fs: Filesystem, difference: Difference, renewed?: ReadonlySet<Inode>): Reverted => {
  const retired = renewed?.union(retiredBy(fs, difference)) ?? retiredBy(fs, difference);
  const stale = staleAfter(fs, difference, retired);
  const moved: Array<Directory> = [];
  for (const [parent, bindings] of difference.names) {
    for (const [name, binding] of bindings) {
      const current = parent.entries.get(name);
      const target = binding?.target;
      if (current === undefined && target === undefined) continue;
      if (target?.kind === "directory" && target !== current && !retired.has(target) && isCached(fs, target)) {
        moved.push(target);
      }
      fs.bind(parent, name, target, binding?.position);
    }
  }
  for (const [inode, state] of difference.states) {
    if (state === null) fs.evict(inode);
    else {
      fs.restoreState(inode, state);
      if (retired.has(inode)) fs.assignNewId(inode);
    }
  }
  return { ...stale, moved: moved.flatMap(pathsOf) };
};
