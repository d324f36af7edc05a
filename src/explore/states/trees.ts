import type { Binding, Name } from "../../fs/entries.ts";
import type { State } from "../../fs/history/image.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import type { BlockStore } from "../../store/block-store.ts";
import { itemAt, valueAt } from "../../support/items.ts";
import { type Change, type ChangeOf, ownersOf } from "../record/record.ts";
import type { Baseline } from "./baseline.ts";
import { type Crash, killAt } from "./crash.ts";
import type { Model } from "./model.ts";
import { type Digest, Versions } from "./versions.ts";

/** What a file or a symbolic link holds. */
export interface Contents {
  /** Equal digests mean equal bytes. */
  readonly digest: string;
  readonly size: bigint;
}

/** An inode that can be reached in a tree. */
export interface Reached {
  /** Equal digests mean equal contents and attributes. */
  readonly digest: string;
  readonly contents: Contents;
  /** The first of its paths. */
  readonly path: string;
  linkCount: number;
}

/** The tracked part of one state. `baseline.ts` says what is tracked. */
export interface Tree {
  readonly names: ReadonlyMap<Directory, ReadonlyMap<Name, Binding>>;
  readonly inodes: ReadonlyMap<Inode, Reached>;
  /** Equal for two trees that look the same, even if they come from different records. */
  readonly fingerprint: bigint;
  /** Builds an inode's state, whose data the caller releases. Valid until a tree of another point is built. */
  stateOf(inode: Inode): State;
}

type Names = Map<Directory, Map<Name, Binding>>;

const contentsOf = (identity: string, { contents, size }: Digest): Contents => ({
  digest: `${identity}\0${contents}`,
  size,
});

const rebind = (names: Map<Name, Binding>, name: Name, binding: Binding | undefined): void => {
  if (binding === undefined) names.delete(name);
  else names.set(name, binding);
};

/**
 * Builds the tree that a crash leaves. It keeps what has settled by the last point that it was asked for, and lays the
 * surviving changes over that. So points in rising order are the cheapest: an earlier one makes it start again.
 */
export class Trees {
  readonly #store: BlockStore;
  readonly #baseline: Baseline;
  readonly #model: Model;
  readonly #baselineFingerprint: bigint = 0n;
  #point = 0;
  #settledNames: Names = new Map();
  readonly #pendingNamings = new Set<ChangeOf<"name">>();
  readonly #versions = new Map<Inode, Versions>();

  constructor(store: BlockStore, baseline: Baseline, model: Model) {
    this.#store = store;
    this.#baseline = baseline;
    this.#model = model;
    this.#restart();
    this.#baselineFingerprint = this.build(killAt(0)).fingerprint;
  }

  build(crash: Crash): Tree {
    this.#moveTo(crash.point);
    const surviving = this.#pendingNamings.values().filter((change) => !crash.lost.has(change));
    const rebindings = Map.groupBy(
      surviving.flatMap((change) => change.rebindings),
      ({ parent }) => parent,
    );
    const names: Names = new Map();
    const inodes = new Map<Inode, Reached>();
    // Counting from the baseline makes records comparable that track different parts of the tree.
    let fingerprint = -this.#baselineFingerprint;

    const reach = (inode: Inode, path: string): void => {
      const reached = inodes.getOrInsertComputed(inode, () => {
        const { identity, untrackedLinks } = valueAt(this.#baseline.originals, inode);
        const digest = this.#versionsOf(inode).digestAfter(crash);
        const contents = contentsOf(identity, digest);
        return { digest: `${identity} ${digest.whole}`, contents, path, linkCount: untrackedLinks };
      });
      if (inode.kind !== "directory") reached.linkCount++;
      // A further hard link counts by the path of the first, so that it differs from a copy.
      fingerprint += BigInt(Bun.hash(`${path}\0${reached.path}\0${reached.digest}`));
    };

    // `reach` adds to `inodes` as this goes through it, which walks the tree from the root.
    reach(this.#baseline.root, "");
    for (const [directory, reached] of inodes) {
      if (directory.kind !== "directory") continue;
      const entries = new Map(this.#settledNames.get(directory));
      for (const { name, after } of rebindings.get(directory) ?? []) rebind(entries, name, after);
      names.set(directory, entries);
      for (const [name, { target }] of entries) {
        reach(target, `${reached.path}/${name}`);
        if (target.kind === "directory") reached.linkCount++;
      }
    }

    const stateOf = (inode: Inode): State => ({
      ...this.#versionsOf(inode).stateAfter(crash),
      linkCount: valueAt(inodes, inode).linkCount,
    });
    return { names, inodes, fingerprint, stateOf };
  }

  /** What one inode holds at a point, with nothing lost. */
  contentsAt(point: number, inode: Inode): Contents {
    this.#moveTo(point);
    const { identity } = valueAt(this.#baseline.originals, inode);
    return contentsOf(identity, this.#versionsOf(inode).digestAfter(killAt(point)));
  }

  release(): void {
    for (const versions of this.#versions.values()) versions.release();
    this.#versions.clear();
  }

  #versionsOf(inode: Inode): Versions {
    return this.#versions.getOrInsertComputed(
      inode,
      () => new Versions(this.#store, valueAt(this.#baseline.originals, inode).version),
    );
  }

  #restart(): void {
    this.release();
    this.#point = 0;
    this.#pendingNamings.clear();
    this.#settledNames = new Map(this.#baseline.names.entries().map(([parent, names]) => [parent, new Map(names)]));
  }

  #moveTo(point: number): void {
    if (point < this.#point) this.#restart();
    const settling = new Set<Versions>();
    for (; this.#point < point; this.#point++) {
      for (const change of itemAt(this.#model.recording.steps, this.#point).changes) {
        if (change.kind === "name") this.#pendingNamings.add(change);
        for (const versions of this.#alteredBy(change)) versions.add(change);
      }
      for (const change of this.#model.settlingAt(this.#point + 1)) {
        if (change.kind === "name") this.#settleNaming(change);
        for (const versions of this.#alteredBy(change)) settling.add(versions);
      }
    }
    for (const versions of settling) versions.settle((change) => this.#model.settledFrom(change) <= point);
  }

  /** A name changes the times of its directories. */
  #alteredBy(change: Change): ReadonlyArray<Versions> {
    return ownersOf(change).map((inode) => this.#versionsOf(inode));
  }

  /** The changes of one name settle in order, so a pending one is always later than the settled one. */
  #settleNaming(change: ChangeOf<"name">): void {
    this.#pendingNamings.delete(change);
    for (const { parent, name, after } of change.rebindings) {
      const entries = this.#settledNames.getOrInsertComputed(parent, () => new Map());
      rebind(entries, name, after);
    }
  }
}
