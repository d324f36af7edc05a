import { type Binding, linksOf, type Name } from "../fs/entries.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { State } from "../fs/history/image.ts";
import type { Directory, Inode } from "../fs/inode.ts";
import { pathsOf } from "../fs/paths.ts";
import type { Moment } from "./candidates.ts";
import type { Model } from "./model.ts";
import type { Change, Crash, Recording } from "./record.ts";
import { Versions } from "./versions.ts";

type Names = Map<Directory, Map<Name, Binding | undefined>>;

/** The part of a tree that a record concerns. The rest is as it was before the workload. */
export interface Tree {
  /** The names in each directory that can be reached. */
  readonly names: ReadonlyMap<Directory, ReadonlyMap<Name, Binding | undefined>>;
  /** Each inode that can be reached. Equal digests mean equal contents and attributes. */
  readonly inodes: ReadonlyMap<Inode, { readonly digest: string; readonly linkCount: number }>;
  /** Equal for two trees that look the same, even if they come from different records. */
  readonly fingerprint: bigint;
  /** Builds an inode's state, whose data the caller releases. Valid until the `Trees` move to another point. */
  stateOf(inode: Inode): State;
}

const namesIn = (names: Names, directory: Directory): Map<Name, Binding | undefined> =>
  names.getOrInsertComputed(directory, () => new Map());

const rebind = (names: Names, change: Change): void => {
  if (change.kind !== "name") return;
  for (const { parent, name, after } of change.rebindings) namesIn(names, parent).set(name, after);
};

export const NOTHING_LOST: Crash = { point: 0, lost: new Set() };

/**
 * Builds the trees that crashes leave, at one point after another. It tracks only the inodes that the record changes,
 * all their names, and the directories above those.
 */
export class Trees {
  readonly #fs: Filesystem;
  readonly #recording: Recording;
  readonly #model: Model;
  readonly #settledNames: Names = new Map();
  #pendingNamings: Array<Change> = [];
  readonly #versions = new Map<Inode, Versions>();
  readonly #unsettled = new Set<Versions>();
  /** For each tracked inode: what tells it from others with the same attributes, and the links that are not tracked. */
  readonly #constants = new Map<Inode, { readonly identity: string; untrackedLinks: number }>();
  #originSum = 0n;
  #point = 0;

  /** The live tree must be the one from before the workload. */
  constructor(fs: Filesystem, recording: Recording, model: Model) {
    this.#fs = fs;
    this.#recording = recording;
    this.#model = model;
    const inodes = new Set<Inode>([fs.root]);
    for (const change of recording.changes) {
      inodes.add(change.inode);
      for (const { parent, before, after } of change.kind === "name" ? change.rebindings : []) {
        for (const inode of [parent, before?.target, after?.target]) if (inode !== undefined) inodes.add(inode);
      }
    }
    for (const inode of inodes) {
      this.#track(inode);
      for (const { parent, name } of linksOf(inode)) {
        inodes.add(parent);
        namesIn(this.#settledNames, parent).set(name, parent.entries.bindingOf(name));
      }
    }
    for (const [parent, names] of this.#settledNames) {
      const constants = this.#constants.get(parent) as { untrackedLinks: number };
      for (const binding of names.values()) if (binding?.target.kind === "directory") constants.untrackedLinks--;
    }
    this.#originSum = this.build(NOTHING_LOST).fingerprint;
  }

  /** Moves on to a later point. */
  advance({ point }: Pick<Moment, "point">): void {
    const hasSettled = (change: Change): boolean => this.#model.settledFrom(change) <= point;
    for (const { changes } of this.#recording.steps.slice(this.#point, point)) {
      for (const change of changes) {
        if (change.kind === "name") this.#pendingNamings.push(change);
        // A name changes the times of its directories.
        const inodes = change.kind === "name" ? change.rebindings.map(({ parent }) => parent) : [change.inode];
        for (const inode of new Set<Inode>(inodes)) {
          const versions = this.#versions.get(inode) as Versions;
          versions.add(change);
          this.#unsettled.add(versions);
        }
      }
    }
    this.#point = point;
    // The changes of one name settle in order, so a pending one is always later than the settled one.
    for (const change of this.#pendingNamings) if (hasSettled(change)) rebind(this.#settledNames, change);
    this.#pendingNamings = this.#pendingNamings.filter((change) => !hasSettled(change));
    for (const versions of this.#unsettled) {
      versions.settle(hasSettled);
      if (!versions.hasLaterChanges) this.#unsettled.delete(versions);
    }
  }

  /** The tree after a crash at the present point. */
  build(crash: Crash): Tree {
    const changed: Names = new Map();
    for (const change of this.#pendingNamings) if (!crash.lost.has(change)) rebind(changed, change);
    const names: Names = new Map();
    const inodes = new Map<Inode, { digest: string; linkCount: number; path: string }>();
    let fingerprint = -this.#originSum;
    const reach = (inode: Inode, path: string) => {
      const entry = inodes.getOrInsertComputed(inode, () => {
        const { identity, untrackedLinks } = this.#constants.get(inode) as { identity: string; untrackedLinks: number };
        const digest = `${identity} ${this.#versions.get(inode)?.digestAfter(crash)}`;
        return { digest, linkCount: untrackedLinks, path };
      });
      if (inode.kind !== "directory") entry.linkCount++;
      // A further hard link counts by the path of the first, so that it differs from a copy.
      fingerprint += BigInt(Bun.hash(`${path}\0${entry.path}\0${entry.digest}`));
    };
    reach(this.#fs.root, "");
    for (const [directory, entry] of inodes) {
      if (directory.kind !== "directory") continue;
      const bindings = new Map(this.#settledNames.get(directory));
      for (const [name, binding] of changed.get(directory) ?? []) bindings.set(name, binding);
      names.set(directory, bindings);
      for (const [name, binding] of bindings) {
        if (binding === undefined) continue;
        reach(binding.target, `${entry.path}/${name}`);
        if (binding.target.kind === "directory") entry.linkCount++;
      }
    }
    const stateOf = (inode: Inode): State => ({
      ...(this.#versions.get(inode) as Versions).stateAfter(crash),
      linkCount: inodes.get(inode)?.linkCount ?? 0,
    });
    return { names, inodes, fingerprint, stateOf };
  }

  release(): void {
    for (const versions of this.#versions.values()) versions.release();
  }

  #track(inode: Inode): void {
    const first = this.#recording.newInodes.get(inode);
    const path = first === undefined ? `/${pathsOf(inode)[0]}` : "";
    this.#versions.set(inode, new Versions(this.#fs.store, first ?? inode, inode.kind === "file", path));
    this.#constants.set(inode, {
      // An old directory has entries that are not tracked, so it is like no other.
      identity:
        inode.kind === "directory"
          ? path
          : inode.kind === "symlink"
            ? inode.target
            : `${"device" in inode && inode.device}`,
      untrackedLinks: inode.kind !== "directory" ? 0 : first === undefined ? inode.linkCount : 2,
    });
  }
}
