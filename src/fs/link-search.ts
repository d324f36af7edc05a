/**
 * Says whether any hard link of a file has a path that passes a test, without testing every link each time.
 *
 * A search goes through the links in the order in which they were made, and stays at the first that passes. The links
 * before it need no second test, since a link's path changes only when a directory above it moves.
 */
import type { Entry, Name } from "./entries.ts";
import type { Directory, Inode } from "./inode.ts";
import { pathIn } from "./paths.ts";

/** Must always give the same answer for a path. Searches are remembered by the identity of this function. */
export type PathTest = (path: string) => boolean;

interface Searches {
  /** Oldest first, including some that have been removed since. */
  readonly links: Array<Pick<Entry, "parent" | "name">>;
  /** How many of `links` each test has ruled out. */
  readonly ruledOut: WeakMap<PathTest, number>;
}

export class LinkSearch {
  #searches = new WeakMap<Set<Entry>, Searches>();
  /** The directories in the paths that have been ruled out. */
  #directories = new WeakSet<Directory>();

  hasPath(inode: Inode, test: PathTest): boolean {
    const current = inode.links;
    if (!(current instanceof Set)) return current !== undefined && test(pathIn(current.parent, current.name));
    const { links, ruledOut } = this.#searches.getOrInsertComputed(current, () => ({
      links: [...current],
      ruledOut: new WeakMap(),
    }));
    let index = ruledOut.get(test) ?? 0;
    for (let link = links[index]; link !== undefined; link = links[++index]) {
      const { parent, name } = link;
      if (parent.entries.get(name) !== inode) continue;
      if (test(pathIn(parent, name))) break;
      this.#dependOn(parent);
    }
    ruledOut.set(test, index);
    return index < links.length;
  }

  /** Must be called after an inode has been given a name. */
  afterBind(parent: Directory, name: Name, inode: Inode): void {
    if (inode.kind === "directory" && this.#directories.has(inode)) {
      this.#searches = new WeakMap();
      this.#directories = new WeakSet();
    }
    if (!(inode.links instanceof Set)) return;
    const searches = this.#searches.get(inode.links);
    if (searches === undefined) return;
    searches.links.push({ parent, name });
    // Otherwise a file that is renamed again and again would make the list grow for ever.
    if (searches.links.length > 2 * inode.links.size) this.#searches.delete(inode.links);
  }

  #dependOn(directory: Directory): void {
    for (let above = directory; !this.#directories.has(above); above = above.parent) this.#directories.add(above);
  }
}
