import { type Binding, linksOf, type Name } from "../../fs/entries.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import { pathsOf } from "../../fs/paths.ts";
import type { Recording } from "../record/record.ts";
import { firstVersion, type Version } from "./versions.ts";

/** An inode as it was before the workload, or as it was created. */
export interface Original {
  readonly version: Version;
  /** What tells it from other inodes with the same attributes and contents. */
  readonly identity: string;
  /** For a directory: its link count, apart from the subdirectories that are tracked. */
  readonly untrackedLinks: number;
}

const identityOf = (inode: Inode, path: string): string => {
  // An old directory has entries that are not tracked, so it is like no other.
  if (inode.kind === "directory") return path;
  if (inode.kind === "symlink") return inode.target;
  return inode.kind === "special" ? String(inode.device) : "";
};

/** The inodes that a record changes or names. */
const inodesIn = ({ changes }: Recording): Set<Inode> => {
  const inodes = new Set<Inode>();
  for (const change of changes) {
    inodes.add(change.inode);
    for (const { parent, before, after } of change.kind === "name" ? change.rebindings : []) {
      for (const inode of [parent, before?.target, after?.target]) if (inode !== undefined) inodes.add(inode);
    }
  }
  return inodes;
};

/** All that lies below the directories which a record moves. */
const inodesMovedBy = ({ changes }: Recording): Set<Inode> => {
  const rebindings = changes.flatMap((change) => (change.kind === "name" ? change.rebindings : []));
  const moved = new Set(rebindings.flatMap(({ before }) => before?.target ?? []));
  for (const inode of moved) {
    for (const { target } of inode.kind === "directory" ? inode.entries.all() : []) moved.add(target);
  }
  return moved;
};

/**
 * The part of the tree that a record concerns, as it was before the workload: the inodes that the record changes, all
 * their names, and the directories above those. These are "tracked". The rest of the tree is the same in every state.
 */
export class Baseline {
  readonly root: Directory;
  readonly names: ReadonlyMap<Directory, ReadonlyMap<Name, Binding>>;
  readonly originals: ReadonlyMap<Inode, Original>;

  /**
   * The live tree must be the one from before the workload. To tell what each path holds, as `forFiles` asks, it must
   * also track the files in moved directories, and read large files.
   */
  constructor(fs: Filesystem, recording: Recording, forFiles: boolean) {
    const changed = inodesIn(recording).add(fs.root);
    const inodes = forFiles ? changed.union(inodesMovedBy(recording)) : changed;
    const names = new Map<Directory, Map<Name, Binding>>();
    for (const inode of inodes) {
      for (const { parent, name, position } of linksOf(inode)) {
        inodes.add(parent);
        names.getOrInsertComputed(parent, () => new Map()).set(name, { target: inode, position });
      }
    }

    const originalOf = (inode: Inode): Original => {
      const created = recording.newInodes.get(inode);
      const path = created === undefined ? `/${pathsOf(inode)[0]}` : "";
      const version = firstVersion(fs.store, created ?? inode, inode.kind === "file", forFiles ? undefined : path);
      const identity = identityOf(inode, path);
      if (inode.kind !== "directory") return { version, identity, untrackedLinks: 0 };
      const tracked = [...(names.get(inode)?.values() ?? [])].filter(({ target }) => target.kind === "directory");
      return { version, identity, untrackedLinks: created === undefined ? inode.linkCount - tracked.length : 2 };
    };

    this.root = fs.root;
    this.names = names;
    this.originals = new Map(inodes.values().map((inode) => [inode, originalOf(inode)]));
  }

  release(): void {
    for (const { version } of this.originals.values()) version.data?.punch(0n);
  }
}
