import * as Effect from "effect/Effect";
import type { Faults } from "../faults/faults.ts";
import type { Binding, Name } from "../fs/entries.ts";
import { attributesOf, type State } from "../fs/history/image.ts";
import { Journal } from "../fs/history/journal.ts";
import { revert } from "../fs/history/revert.ts";
import type { Directory, Inode } from "../fs/inode.ts";
import type { Interceptor, Session } from "../server/session.ts";
import type { Tree } from "./trees.ts";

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
  /** Undefined while the mount holds the tree from before the workload. */
  #shown: Pick<Tree, "names" | "inodes"> | undefined = undefined;

  constructor(session: Session, faults: Faults) {
    this.#session = session;
    this.#faults = faults;
    this.#since = new Journal(session.fs.space);
    session.fs.watch(this.#since);
    session.addInterceptor(this.#interceptor);
    faults.disk.durability.clear();
  }

  readonly #interceptor: Interceptor = (inner) => ({
    ...inner,
    OPEN: (header, request) => {
      const file = this.#session.fs.find(header.nodeid);
      if (file !== undefined) this.#opened.add(file);
      return inner.OPEN(header, request);
    },
  });

  /** Undoes all that has changed since the last tree was put in, or since the start. `first` runs just before. */
  undo(first: () => void = () => {}): Effect.Effect<void> {
    return this.#replace(() => {
      first();
      return [undefined, undefined];
    });
  }

  /** `origin` is the tree from before the workload, by the same `Trees`. `then` runs before any request can. */
  show(tree: Tree, origin: Tree, then?: () => void): Effect.Effect<void> {
    return this.#replace(() => [this.#shown ?? origin, tree], then);
  }

  /** Puts back the tree from before the workload, with its times, which digests leave out. */
  reset(origin: Tree): Effect.Effect<void> {
    return this.#replace(
      () => {
        const { names, inodes } = this.#shown ?? origin;
        const unlike = [...inodes].map(([inode, entry]) => [inode, { ...entry, digest: "" }] as const);
        return this.#shown === undefined ? [undefined, undefined] : [{ names, inodes: new Map(unlike) }, origin];
      },
      () => {
        this.#shown = undefined;
      },
    );
  }

  close(): void {
    this.#session.fs.unwatch(this.#since);
    this.#since.clear();
    this.#session.removeInterceptor(this.#interceptor);
  }

  #replace(
    plan: () => readonly [from: Pick<Tree, "names" | "inodes"> | undefined, to: Tree | undefined],
    then?: () => void,
  ): Effect.Effect<void> {
    const replaced = this.#session.whenQuiet(() => {
      const stale = this.#revert(...plan());
      then?.();
      return stale;
    });
    // A state must not be left half made, whoever gives up.
    return Effect.uninterruptible(
      this.#faults.paused(Effect.flatMap(replaced, (stale) => this.#session.invalidateAll(stale))),
    );
  }

  #revert(from: Pick<Tree, "names" | "inodes"> | undefined, to: Tree | undefined): ReturnType<typeof revert> {
    const { fs } = this.#session;
    const states = new Map<Inode, State | null>(this.#since.states);
    const names = new Map<Directory, Map<Name, Binding | undefined>>();
    for (const [parent, bindings] of this.#since.names) names.set(parent, new Map(bindings));

    const built: Array<State> = [];
    if (from !== undefined && to !== undefined) {
      for (const parent of new Set([...from.names.keys(), ...to.names.keys()])) {
        const [before, after] = [from.names.get(parent), to.names.get(parent)];
        for (const name of new Set([...(before?.keys() ?? []), ...(after?.keys() ?? [])])) {
          const [old, binding] = [before?.get(name), after?.get(name)];
          if (old?.target === binding?.target && old?.position === binding?.position) continue;
          names.getOrInsertComputed(parent, () => new Map()).set(name, binding);
        }
      }
      for (const inode of from.inodes.keys()) if (!to.inodes.has(inode)) states.set(inode, null);
      for (const [inode, { digest, linkCount }] of to.inodes) {
        const old = from.inodes.get(inode);
        if (old?.digest === digest && old.linkCount === linkCount && !names.has(inode as Directory)) continue;
        const state = to.stateOf(inode);
        built.push(state);
        states.set(inode, state);
      }
      this.#shown = to;
    }
    for (const file of this.#opened) {
      if (states.has(file) || file.kind !== "file" || file.linkCount === 0) continue;
      states.set(file, { ...attributesOf(file), data: file.data });
    }

    const { durability } = this.#faults.disk;
    for (const journal of [this.#since, durability]) fs.unwatch(journal);
    const stale = revert(fs, { states, names }, this.#opened);
    for (const journal of [this.#since, durability]) {
      journal.clear();
      fs.watch(journal);
    }
    for (const { data } of built) data?.punch(0n);
    this.#opened.clear();
    return stale;
  }
}
