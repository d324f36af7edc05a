/** Putting the tree back as it was. */
import { linksOf, type Name } from "../entries.ts";
import type { Filesystem } from "../filesystem.ts";
import { blocksOf, type Directory, type Inode } from "../inode.ts";
import type { Limits } from "../options.ts";
import { INODE_SPACE, inodeSpaceOf } from "../space.ts";
import { isOnlyRead } from "./image.ts";
import type { Difference } from "./journal.ts";

/** What the kernel may have cached that is no longer true, by the ids that it knows. */
export interface Stale {
  readonly names: Array<readonly [number, Name]>;
  readonly attributes: Array<number>;
  readonly listings: Array<number>;
}

/**
 * To invalidate any name, the kernel locks its directory. So this one, which need not exist, waits for calls whose
 * replies are still on their way into the cache.
 */
const ANY_NAME = "\x01";

/** What the mount would use after `revert`. */
export const useAfter = (fs: Filesystem, { states }: Difference): Limits => {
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
 * Applies a difference, which must not be watching. A file that has changed comes back under a new id: to the kernel,
 * and to programs such as SQLite that go by inode numbers, it is another file, with no cached page, and a descriptor of
 * the old one can do it no harm. A directory keeps its id, so that it stays good as a working directory.
 */
export const revert = (fs: Filesystem, { states, names }: Difference): Stale => {
  const stale: Stale = { names: [], attributes: [], listings: [] };
  const isCached = (inode: Inode): boolean => fs.has(inode) && (inode.lookupCount > 0 || inode === fs.root);
  const staleListings = new Set<Directory>();
  const staleName = (parent: Directory, name: Name): void => {
    if (isCached(parent)) stale.names.push([parent.id, name]);
  };

  for (const [parent, bindings] of names) {
    for (const [name, binding] of bindings) {
      if (binding === undefined && parent.entries.get(name) === undefined) continue;
      fs.bind(parent, name, binding?.target, binding?.position);
      if (states.get(parent) !== null) staleName(parent, name);
    }
    staleListings.add(parent);
  }

  for (const [inode, state] of states) {
    if (isCached(inode)) stale.attributes.push(inode.id);
    if (state === null) {
      fs.evict(inode);
      continue;
    }
    const isUnchanged = fs.has(inode) && !names.has(inode as Directory) && isOnlyRead(inode, state);
    const keepsId = isUnchanged || (inode.kind === "directory" && fs.has(inode) && inode.linkCount > 0);
    if (!keepsId) {
      for (const { parent, name } of linksOf(inode)) {
        if (isCached(inode)) staleName(parent, name);
        staleListings.add(parent);
      }
    } else if (inode.kind === "directory" && !isUnchanged) {
      staleListings.add(inode);
      staleName(inode, ANY_NAME);
      staleName(inode.parent, ANY_NAME);
    }
    fs.reinstate(inode, state);
    if (!keepsId) fs.renew(inode);
  }
  for (const directory of staleListings) if (isCached(directory)) stale.listings.push(directory.id);
  return stale;
};
