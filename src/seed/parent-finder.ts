import * as Effect from "effect/Effect";
import type { Errno } from "../fs/errno.ts";
import type { Directory, Inode } from "../fs/inode.ts";
import { lookup } from "../fs/names.ts";
import { ArchiveError, quoted } from "../tar/archive-error.ts";

/**
 * Resolves the parent directory of a path, without following symbolic links. `missing` is called for each component
 * that does not exist, and either creates it or fails.
 */
export type ParentFinder<E> = (
  path: string,
  missing: (parent: Directory, name: string) => Effect.Effect<Inode, E>,
) => Effect.Effect<Directory, E | ArchiveError | Errno<"ENAMETOOLONG">>;

/**
 * Caches the ancestors of the previous path, since consecutive paths usually share most of them. Cached directories
 * must not be moved or removed. Seeding ensures that: it never renames, and removes only empty directories.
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
    for (let slash = path.indexOf("/", end); slash >= 0; slash = path.indexOf("/", end)) {
      const name = path.slice(end, slash);
      const inode = (yield* lookup(directory, name)) ?? (yield* missing(directory, name));
      if (inode.kind !== "directory") {
        const kind = inode.kind === "symlink" ? "a symbolic link" : "not a directory";
        const obstacle = quoted(path.slice(0, slash));
        return yield* Effect.fail(new ArchiveError(`a path leads through ${obstacle}, which is ${kind}`));
      }
      [directory, end] = [inode, slash + 1];
      ancestors.push({ directory, end });
    }
    return directory;
  });
};
