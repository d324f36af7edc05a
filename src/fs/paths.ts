/** The current paths of inodes. A path is Latin-1 like a `Name`, and relative to the root, whose path is "". */
import { type Entry, linksOf, type Name } from "./entries.ts";
import type { Directory, Inode } from "./inode.ts";

export const pathIn = (parent: Directory, name: Name): string => {
  const names = [name];
  for (
    let link = parent.links as Entry | undefined;
    link !== undefined;
    link = link.parent.links as Entry | undefined
  ) {
    names.push(link.name);
  }
  return names.reverse().join("/");
};

/** One path for each hard link, and none for an inode that has no name. */
export const pathsOf = (inode: Inode): ReadonlyArray<string> =>
  inode.links === undefined && inode.linkCount > 0
    ? [""]
    : linksOf(inode).map(({ parent, name }) => pathIn(parent, name));

/** The first of `pathsOf`, at a cost that does not grow with the number of links. */
export const firstPathOf = ({ links, linkCount }: Inode): string | undefined => {
  const first = links instanceof Set ? links.values().next().value : links;
  if (first !== undefined) return pathIn(first.parent, first.name);
  return linkCount > 0 ? "" : undefined;
};
