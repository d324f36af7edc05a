import * as Effect from "effect/Effect";
import type { Faults } from "../../faults/faults.ts";
import type { Binding, Name } from "../../fs/entries.ts";
import { attributesOf, type State } from "../../fs/history/image.ts";
import { Journal } from "../../fs/history/journal.ts";
import { type Reverted, revert } from "../../fs/history/revert.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import type { Interceptor, Session } from "../../server/session.ts";
import type { Tree } from "./trees.ts";

/** From one tree of a record to another. With `isExact`, even times that digests leave out are set. */
interface Move {
  readonly from: Tree;
  readonly to: Tree;
  readonly isExact: boolean;
}

/** The names in which two trees differ, with what they refer to in the second. */
function* changedNames({ from, to }: Move): Generator<readonly [Directory, Name, Binding | undefined]> {
  for (const parent of new Set([...from.names.keys(), ...to.names.keys()])) {
    const before = from.names.get(parent);
    const after = to.names.get(parent);
    for (const name of before?.keys() ?? []) if (!after?.has(name)) yield [parent, name, undefined];
    for (const [name, binding] of after ?? []) {
      const old = before?.get(name);
      if (old?.target !== binding.target || old.position !== binding.position) yield [parent, name, binding];
    }
  }
}

/**
 * Puts one tree after another into the live mount. Each takes a single `revert`, of what the workload or the check has
 * changed together with what differs from the tree before.
 */
export class Stage {
  readonly #session: Session;
  readonly #faults: Faults;
  /** What has changed since the last tree was put in. */
  readonly #since: Journal;
  /** Files that were opened since then. They get new ids, so that no descriptor, lock or mapping outlives a crash. */
  readonly #opened = new Set<Inode>();
  /** Undefined while the mount holds the tree from before the workload. `origin` is that tree, by the same record. */
  #shown: { readonly tree: Tree; readonly origin: Tree } | undefined = undefined;

  constructor(session: Session, faults: Faults) {
    this.#session = session;
    this.#faults = faults;
    this.#since = new Journal(session.fs.space);
    session.fs.watch(this.#since);
    session.addInterceptor(this.#noteOpens);
    faults.disk.durability.clear();
  }

  readonly #noteOpens: Interceptor = (inner) => ({
    ...inner,
    OPEN: (header, request) => {
      const file = this.#session.fs.find(header.nodeid);
      if (file !== undefined) this.#opened.add(file);
      return inner.OPEN(header, request);
    },
  });

  /** Undoes all that has changed since the last tree was put in. `look` sees the mount just before, between requests. */
  undo<A>(look: () => A): Effect.Effect<A> {
    return this.#replace(() => {
      const seen = look();
      return [this.#revert(undefined), seen];
    });
  }

  /** `origin` is the tree from before the workload, by the same record. `then` runs before any request can. */
  show(tree: Tree, origin: Tree, then?: () => void): Effect.Effect<void> {
    const shown = this.#replace(() => {
      const reverted = this.#revert({ from: this.#shown?.tree ?? origin, to: tree, isExact: false });
      this.#shown = { tree, origin };
      return [reverted, then?.()];
    });
    // Two records track different inodes, so the way between their trees leads through the first.
    const isOfOtherRecord = this.#shown !== undefined && this.#shown.origin !== origin;
    return isOfOtherRecord ? Effect.andThen(this.reset(), shown) : shown;
  }

  /** Puts back the tree from before the workload. */
  reset(): Effect.Effect<void> {
    return this.#replace(() => {
      const shown = this.#shown;
      this.#shown = undefined;
      return [this.#revert(shown && { from: shown.tree, to: shown.origin, isExact: true }), undefined];
    });
  }

  close(): void {
    this.#session.fs.unwatch(this.#since);
    this.#since.clear();
    this.#session.removeInterceptor(this.#noteOpens);
  }

  /** Changes the tree between two requests, and then has the kernel drop what is stale. */
  #replace<A>(change: () => readonly [Reverted, A]): Effect.Effect<A> {
    const replaced = Effect.flatMap(this.#session.whenQuiet(change), ([stale, result]) =>
      Effect.as(this.#session.invalidateAll(stale), result),
    );
    // A state must not be left half made, whoever gives up.
    return Effect.uninterruptible(this.#faults.paused(replaced));
  }

  #revert(move: Move | undefined): Reverted {
    const { fs } = this.#session;
    const states = new Map<Inode, State | null>(this.#since.states);
    const names = new Map<Directory, Map<Name, Binding | undefined>>();
    for (const [parent, bindings] of this.#since.names) names.set(parent, new Map(bindings));

    const built: Array<State> = [];
    if (move !== undefined) {
      const { from, to, isExact } = move;
      for (const [parent, name, binding] of changedNames(move)) {
        names.getOrInsertComputed(parent, () => new Map()).set(name, binding);
      }
      for (const inode of from.inodes.keys()) if (!to.inodes.has(inode)) states.set(inode, null);
      for (const [inode, { digest, linkCount }] of to.inodes) {
        const old = from.inodes.get(inode);
        const hasNewNames = inode.kind === "directory" && names.has(inode);
        if (!isExact && !hasNewNames && old?.digest === digest && old.linkCount === linkCount) continue;
        const state = to.stateOf(inode);
        built.push(state);
        states.set(inode, state);
      }
    }
    for (const file of this.#opened) {
      if (states.has(file) || file.kind !== "file" || file.linkCount === 0) continue;
      states.set(file, { ...attributesOf(file), data: file.data });
    }

    // The new tree is where both journals start again: it is unchanged, and all of it is durable.
    const journals = [this.#since, this.#faults.disk.durability];
    for (const journal of journals) fs.unwatch(journal);
    const reverted = revert(fs, { states, names }, this.#opened);
    for (const journal of journals) {
      journal.clear();
      fs.watch(journal);
    }
    for (const { data } of built) data?.punch(0n);
    this.#opened.clear();
    return reverted;
  }
}
