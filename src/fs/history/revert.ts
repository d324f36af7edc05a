/** Reverts the live tree to an earlier state, for a snapshot restore or a power cut. */
import { linksOf, type Name } from "../entries.ts";
import type { Filesystem } from "../filesystem.ts";
import { blocksOf, type Directory, type Inode } from "../inode.ts";
import type { Limits } from "../options.ts";
import { INODE_SPACE, inodeSpaceOf } from "../space.ts";
import { isUnchangedSince } from "./image.ts";
import type { Difference } from "./journal.ts";

/** What the kernel may have cached that a revert has made wrong. Inodes are given by the ids they had before it. */
export interface Stale {
  readonly names: Array<readonly [number, Name]>;
  readonly attributes: Array<number>;
  readonly listings: Array<number>;
}

/**
 * An arbitrary name, which need not exist. The kernel locks a directory to invalidate any name in it, so invalidating
 * this one waits for calls in that directory whose replies the kernel has not finished caching.
 */
const ANY_NAME = "\x01";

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

/**
 * Applies a difference to the live tree. If it is a journal, the caller must `unwatch` it first.
 *
 * A file that has changed is restored under a new id. To the kernel, and to programs such as SQLite that compare inode
 * numbers, it is then a different file: it has no cached pages, and a descriptor of the old file cannot write to it. A
 * directory that still exists keeps its id, so that it remains usable as a working directory.
 */
export const revert = (fs: Filesystem, { states, names }: Difference): Stale => {
  const stale: Stale = { names: [], attributes: [], listings: [] };
  const isCached = (inode: Inode): boolean => fs.has(inode) && (inode.lookupCount > 0 || inode === fs.root);
  const staleListings = new Set<Directory>();
  const markNameStale = (parent: Directory, name: Name): void => {
    if (isCached(parent)) stale.names.push([parent.id, name]);
  };

  for (const [parent, bindings] of names) {
    for (const [name, binding] of bindings) {
      if (binding === undefined && parent.entries.get(name) === undefined) continue;
      fs.bind(parent, name, binding?.target, binding?.position);
      if (states.get(parent) !== null) markNameStale(parent, name);
    }
    staleListings.add(parent);
  }

  for (const [inode, state] of states) {
    if (isCached(inode)) stale.attributes.push(inode.id);
    if (state === null) {
      fs.evict(inode);
      continue;
    }
    const isUnchanged = fs.has(inode) && !names.has(inode as Directory) && isUnchangedSince(inode, state);
    const keepsId = isUnchanged || (inode.kind === "directory" && fs.has(inode) && inode.linkCount > 0);
    if (!keepsId) {
      for (const { parent, name } of linksOf(inode)) {
        if (isCached(inode)) markNameStale(parent, name);
        staleListings.add(parent);
      }
    } else if (inode.kind === "directory" && !isUnchanged) {
      staleListings.add(inode);
      markNameStale(inode, ANY_NAME);
      markNameStale(inode.parent, ANY_NAME);
    }
    fs.restoreState(inode, state);
    if (!keepsId) fs.assignNewId(inode);
  }
  for (const directory of staleListings) if (isCached(directory)) stale.listings.push(directory.id);
  return stale;
};
