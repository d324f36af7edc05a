import type { Inode } from "../../fs/inode.ts";
import { valueAt } from "../../support/items.ts";
import type { Contents, Tree } from "../states/trees.ts";
import { hasContents } from "./file-histories.ts";

export type FilesByPath = ReadonlyMap<string, { readonly inode: Inode; readonly contents: Contents }>;

/** The tracked files and symbolic links of a tree. */
export const filesOf = ({ names, inodes }: Tree): FilesByPath => {
  const files = new Map<string, { inode: Inode; contents: Contents }>();
  for (const [directory, entries] of names) {
    const { path } = valueAt(inodes, directory);
    for (const [name, { target }] of entries) {
      if (!hasContents(target)) continue;
      files.set(`${path}/${name}`.slice(1), { inode: target, contents: valueAt(inodes, target).contents });
    }
  }
  return files;
};

/** What the paths hold in one state. */
export class HeldFiles {
  readonly #now: FilesByPath;
  readonly #before: FilesByPath;
  readonly #untracked: FilesByPath;
  readonly #elsewhere = new Set<string>();

  /** `before` has the files of the state's own run. A run with an error may not track those in `untracked`. */
  constructor(tree: Tree, before: FilesByPath, untracked: FilesByPath) {
    this.#now = filesOf(tree);
    this.#before = before;
    this.#untracked = untracked;
    const oldInodes = new Set(before.values().map(({ inode }) => inode));
    for (const [path, { inode, contents }] of this.#now) {
      const former = before.get(path)?.inode;
      const isMoved = former !== inode && oldInodes.has(inode);
      if (former === undefined || isMoved) this.#elsewhere.add(contents.digest);
    }
  }

  /** Undefined if the path is missing. */
  at(path: string): Contents | undefined {
    const files = this.#now.has(path) || this.#before.has(path) ? this.#now : this.#untracked;
    return files.get(path)?.contents;
  }

  /** Whether these contents lie under a name that was made during the run, or to which an old file was moved. */
  hasElsewhere(contents: Contents | undefined): boolean {
    return contents !== undefined && this.#elsewhere.has(contents.digest);
  }

  has(path: string, contents: Contents | undefined): boolean {
    return contents !== undefined && this.at(path)?.digest === contents.digest;
  }
}
