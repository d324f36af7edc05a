import * as Effect from "effect/Effect";
import type { Errno } from "../fs/errno.ts";
import type { Directory, Inode } from "../fs/inode.ts";
import { lookup } from "../fs/names.ts";
import { ArchiveError, quoted } from "../tar/archive-error.ts";

/** The most symbolic links that one path may lead through, as in Linux. */
const LINKS_MAX = 40;

const obstructed = (path: string, reason: string): Effect.Effect<never, ArchiveError> =>
  Effect.fail(new ArchiveError(`a path leads through ${quoted(path)}, which ${reason}`));

/**
 * Follows a symbolic link in `parent` as if `root` were the root of the system, so no target leads out of the tree.
 * `path` names the link in messages.
 */
const follow = Effect.fnUntraced(function* (
  root: Directory,
  parent: Directory,
  link: Inode,
  path: string,
  budget: { links: number },
): Effect.fn.Return<Inode, ArchiveError | Errno<"ENAMETOOLONG">> {
  if (link.kind !== "symlink") return link;
  if (--budget.links < 0) return yield* obstructed(path, `is a loop of symbolic links, or more than ${LINKS_MAX}`);
  let inode: Inode = link.target.startsWith("/") ? root : parent;
  for (const name of link.target.split("/")) {
    if (inode.kind !== "directory") break;
    if (name === "" || name === "." || (name === ".." && inode === root)) continue;
    const next: Inode | undefined = name === ".." ? inode.parent : yield* lookup(inode, name);
    if (next === undefined) return yield* obstructed(path, "is a symbolic link to nothing in the mount");
    inode = yield* follow(root, inode, next, path, budget);
  }
  return inode;
});

/**
 * Resolves the parent directory of a path. `missing` is called for each of its own components that does not exist, and
 * either creates it or fails. As with tar, the target of a symbolic link is never created.
 */
export type ParentFinder<E> = (
  path: string,
  missing: (parent: Directory, name: string) => Effect.Effect<Inode, E>,
) => Effect.Effect<Directory, E | ArchiveError | Errno<"ENAMETOOLONG">>;

/**
 * Caches the ancestors of the previous path, since consecutive paths usually share most of them. Cached directories
 * must not be moved or removed. Seeding ensures that: it never renames, and removes only empty directories. A symbolic
 * link can be replaced, so nothing past one is cached.
 */
export const makeParentFinder = <E>(root: Directory): ParentFinder<E> => {
  let previousPath = "";
  /** The cached ancestors, outermost first. `end` is the length of the directory's path, including its final slash. */
  const ancestors: Array<{ readonly directory: Directory; readonly end: number }> = [];

  return Effect.fnUntraced(function* (path, missing) {
    // Drop the cached directories that are not ancestors of `path`. Each comparison takes time proportional to the
    // path's length, so the number dropped doubles each time.
    for (let stride = 1; !path.startsWith(previousPath.slice(0, ancestors.at(-1)?.end ?? 0)); stride *= 2)
      ancestors.splice(-stride);
    previousPath = path;
    let { directory, end } = ancestors.at(-1) ?? { directory: root, end: 0 };
    const budget = { links: LINKS_MAX };
    for (let slash = path.indexOf("/", end); slash >= 0; slash = path.indexOf("/", end)) {
      const name = path.slice(end, slash);
      let inode: Inode = (yield* lookup(directory, name)) ?? (yield* missing(directory, name));
      if (inode.kind === "symlink") inode = yield* follow(root, directory, inode, path.slice(0, slash), budget);
      if (inode.kind !== "directory") return yield* obstructed(path.slice(0, slash), "is not a directory");
      directory = inode;
      end = slash + 1;
      if (budget.links === LINKS_MAX) ancestors.push({ directory, end });
    }
    return directory;
  });
};
