/** Works out what the kernel has cached that a revert will make wrong. */
import { linksOf, type Name } from "../entries.ts";
import type { Filesystem } from "../filesystem.ts";
import type { Directory, Inode } from "../inode.ts";
import { isUnchangedSince } from "./image.ts";
import type { Difference } from "./journal.ts";

/** A name in a directory. With `deleted`, the inode that it referred to is gone, which its watchers are told. */
export type StaleName = readonly [parent: number, name: Name, deleted?: number];

/** Inodes are given by the ids that they had before the revert. */
export interface Stale {
  /** In the order in which the kernel must drop them. */
  readonly names: ReadonlyArray<StaleName>;
  readonly attributes: ReadonlyArray<number>;
  readonly listings: ReadonlyArray<number>;
}

/**
 * An arbitrary name, which need not exist. The kernel locks a directory to invalidate any name in it, so invalidating
 * this one waits for calls in that directory whose replies the kernel has not finished caching.
 */
const ANY_NAME = "\x01";

export const isCached = (fs: Filesystem, inode: Inode): boolean =>
  fs.has(inode) && (inode.lookupCount > 0 || inode === fs.root);

/**
 * How many directories lie above this one. Remembers its answers in `known`, since a tree may be very deep. It follows
 * names and not `parent`, which is out of date in a deleted directory.
 */
const depthOf = (directory: Directory, known: Map<Directory, number>): number => {
  const unknown: Array<Directory> = [];
  let above: Directory | undefined = directory;
  for (; above !== undefined && !known.has(above); above = linksOf(above)[0]?.parent) unknown.push(above);
  let depth = (above && known.get(above)) ?? -1;
  for (const each of unknown.reverse()) known.set(each, ++depth);
  return depth;
};

/**
 * Dropping a directory's name drops the names under it, after which the kernel could not find their watchers. It also
 * refuses to mark a directory as deleted while a name in it is in use. So the deepest names go first.
 */
const deepestFirst = (fs: Filesystem, names: ReadonlyArray<StaleName>): Array<StaleName> => {
  const depths = new Map<Directory, number>();
  return names
    .map((name) => ({ name, depth: depthOf(fs.find(name[0]) as Directory, depths) }))
    .sort((a, b) => b.depth - a.depth)
    .map(({ name }) => name);
};

/** The names of those inodes that the kernel has cached, as deleted. */
export const deletionsOf = (fs: Filesystem, inodes: Iterable<Inode>): Array<StaleName> =>
  [...inodes]
    .flatMap((inode) => (isCached(fs, inode) ? linksOf(inode) : []))
    .map(({ parent, name, target }) => [parent.id, name, target.id]);

/**
 * Call this before applying the difference. `retired` are the inodes whose ids will go.
 * A name that ends up with the same id is left alone, because dropping it detaches whatever is mounted on or under it.
 */
export const staleAfter = (fs: Filesystem, difference: Difference, retired: ReadonlySet<Inode>): Stale => {
  const names = deletionsOf(fs, retired);
  const attributes: Array<number> = [];
  const listings = new Set<Directory>();
  const busy = new Set<Directory>();

  for (const [parent, bindings] of difference.names) {
    if (!isCached(fs, parent)) continue;
    listings.add(parent);
    for (const [name, binding] of bindings) {
      const current = parent.entries.get(name);
      const isDeleted = current !== undefined && retired.has(current) && isCached(fs, current);
      if (current !== binding?.target && !isDeleted) names.push([parent.id, name]);
    }
    busy.add(parent).add(parent.parent);
  }

  for (const [inode, state] of difference.states) {
    if (isCached(fs, inode)) attributes.push(inode.id);
    if (retired.has(inode)) {
      for (const { parent } of linksOf(inode)) listings.add(parent);
    } else if (inode.kind === "directory" && state !== null && !isUnchangedSince(inode, state)) {
      listings.add(inode);
      busy.add(inode).add(inode.parent);
    }
  }

  const cachedIds = (directories: ReadonlySet<Directory>): ReadonlyArray<number> =>
    [...directories].filter((directory) => isCached(fs, directory)).map(({ id }) => id);
  const barriers = cachedIds(busy).map((id): StaleName => [id, ANY_NAME]);
  return { names: [...deepestFirst(fs, names), ...barriers], attributes, listings: cachedIds(listings) };
};
