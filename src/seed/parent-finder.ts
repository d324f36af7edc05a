import * as Effect from "effect/Effect";
import type { Errno } from "../fs/errno.ts";
import type { Directory, Inode } from "../fs/inode.ts";
import { lookup } from "../fs/names.ts";
import { ArchiveError, quoted } from "../tar/archive-error.ts";

/** Finds the directory that a path is in, and follows no symbolic link. `missing` deals with a name that is not there. */
export type ParentFinder<E> = (
  path: string,
  missing: (parent: Directory, name: string) => Effect.Effect<Inode, E>,
) => Effect.Effect<Directory, E | ArchiveError | Errno<"ENAMETOOLONG">>;

/**
 * Remembers the directories on the way to the latest path, since the next mostly shares them however deep they go.
 * They must stay where they are, which holds in a seed: it removes only empty directories.
 */
export const makeParentFinder = <E>(root: Directory): ParentFinder<E> => {
  let latest = "";
  /** `end` is the length of the directory's path with its final slash. */
  const steps: Array<{ readonly directory: Directory; readonly end: number }> = [];

  return Effect.fnUntraced(function* (path, missing) {
    // Each comparison costs the length of the path, so the way back is in ever longer strides.
    for (let stride = 1; !path.startsWith(latest.slice(0, steps.at(-1)?.end ?? 0)); stride *= 2) steps.splice(-stride);
    latest = path;
    let { directory, end } = steps.at(-1) ?? { directory: root, end: 0 };
    for (let slash = path.indexOf("/", end); slash >= 0; slash = path.indexOf("/", end)) {
      const name = path.slice(end, slash);
      const inode = (yield* lookup(directory, name)) ?? (yield* missing(directory, name));
      if (inode.kind !== "directory") {
        const kind = inode.kind === "symlink" ? "a symbolic link" : "not a directory";
        const obstacle = quoted(path.slice(0, slash));
        return yield* Effect.fail(new ArchiveError(`a path leads through ${obstacle}, which is ${kind}`));
      }
      [directory, end] = [inode, slash + 1];
      steps.push({ directory, end });
    }
    return directory;
  });
};
