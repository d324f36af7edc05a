import type { ModelName } from "../control/exploring.ts";
import type { Name } from "../fs/entries.ts";
import type { Directory, Inode } from "../fs/inode.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import type { Change, Crash, Recording, Step } from "./record.ts";

const NEVER = Number.POSITIVE_INFINITY;

type NameChange = Change & { readonly kind: "name" };

/** What the model knows of one change. Times are indexes of steps. */
interface Facts {
  /** Earlier changes without which this one cannot be on the disk. Syncing it syncs them too. */
  readonly needs: Array<Change>;
  /** For a move to another directory: the changes that named that directory and those above it. */
  readonly destination: Array<Change>;
  /** When a sync forced it. */
  syncedAt: number;
  /** When it could no longer be lost, not even with a change that it needs. */
  settledAt: number;
  /** When its inode was next synced. From then on btrfs may have logged it ahead of earlier changes. */
  loggedAt: number;
}

/** What the model tracks for an inode while it reads the record. */
interface History {
  /** The changes that a sync of it would force. For a directory, those of its names too. */
  unsynced: Array<Change>;
  /** Its names, attributes and truncations since its last sync. */
  unlogged: Array<Change>;
  readonly namings: Array<NameChange>;
  /** For a directory, the last change of each of its names. */
  readonly names: Map<Name, Change>;
  /** Its truncations, without those that a later one has undercut. So their sizes rise. */
  readonly shrinks: Array<Change & { readonly kind: "size" }>;
  lastData?: Change;
  lastSize?: Change;
  lastAttributes?: Change;
}

/** What Linux filesystems put in their journal, in the order in which it happened. */
export const isMetadata = (change: Change): boolean =>
  change.kind === "size" ? change.isShrink : change.kind !== "data";

/** The rules of docs/crash-models.md, applied to one record: what a crash can lose at each point. */
export class Model {
  readonly name: ModelName;
  /** Data that a failed `fsync` or `close` gave up on. No later sync forces it. */
  readonly dropped: Set<Change> = new Set();
  readonly #recording: Recording;
  readonly #facts: ReadonlyArray<Facts>;
  readonly #histories = new Map<Inode, History>();
  readonly #dirty = new Set<History>();
  #lastDirectoryMove: Change | undefined = undefined;

  constructor(name: ModelName, recording: Recording) {
    this.name = name;
    this.#recording = recording;
    this.#facts = recording.changes.map(() => ({
      ...{ needs: [], destination: [] },
      ...{ syncedAt: NEVER, settledAt: NEVER, loggedAt: NEVER },
    }));
    for (const step of recording.steps) {
      for (const change of step.changes) this.#add(change);
      if (step.sync !== undefined) this.#sync(step);
      else if (step.failure !== undefined) this.#drop(step);
    }
    this.#settle();
    this.#histories.clear();
  }

  /** The first crash point at which the change can no longer be lost, or no longer matters. */
  settledFrom(change: Change): number {
    return this.#of(change).settledAt + 1;
  }

  /**
   * All that is lost at a point if the `chosen` changes are. `pending` are the changes that have not settled there, in
   * order. One that has been synced cannot be chosen.
   */
  lostWith(point: number, pending: ReadonlyArray<Change>, isChosen: (change: Change) => boolean): Set<Change> {
    const lost = new Set<Change>();
    let isJournalCut = false;
    for (const change of pending) {
      const { needs, destination, syncedAt, loggedAt } = this.#of(change);
      const isOrdered = this.name === "linux" && isMetadata(change);
      const isLost =
        (syncedAt >= point && (isChosen(change) || (isOrdered && isJournalCut && loggedAt >= point))) ||
        needs.some((needed) => lost.has(needed)) ||
        destination.some((needed) => lost.has(needed));
      if (isLost) lost.add(change);
      if (isLost && isOrdered) isJournalCut = true;
    }
    return lost;
  }

  /** Whether this model allows a state that was built by another. `pending` is that of the other. */
  allows({ point, lost, tear }: Crash, pending: ReadonlyArray<Change>): boolean {
    const own = pending.filter((change) => this.settledFrom(change) > point);
    const closed = this.lostWith(point, own, (change) => lost.has(change));
    const isSame = closed.size === lost.size && closed.isSubsetOf(lost);
    return isSame && (tear === undefined || this.settledFrom(tear.change) > point);
  }

  #of(change: Change): Facts {
    return this.#facts[change.id] as Facts;
  }

  #history(inode: Inode): History {
    return this.#histories.getOrInsertComputed(inode, () => ({
      ...{ unsynced: [], unlogged: [], namings: [], shrinks: [] },
      names: new Map(),
    }));
  }

  #awaitSync(inode: Inode, change: Change): void {
    const history = this.#history(inode);
    history.unsynced.push(change);
    this.#dirty.add(history);
  }

  #add(change: Change): void {
    const history = this.#history(change.inode);
    if (isMetadata(change)) history.unlogged.push(change);
    if (change.kind === "name") {
      this.#addNaming(change);
      return;
    }
    const { shrinks } = history;
    // A block that a truncation has spared is overwritten in place, whether or not the truncation is on the disk.
    const needed =
      change.kind === "data"
        ? shrinks.findLast(({ size }) => size <= change.start - (change.start % BigInt(BLOCK_SIZE)))
        : change.kind === "size"
          ? shrinks.at(-1)
          : history.lastAttributes;
    if (needed !== undefined) this.#of(change).needs.push(needed);
    if (change.kind === "attributes") history.lastAttributes = change;
    if (change.kind === "size") history.lastSize = change;
    if (change.kind === "data") history.lastData = change;
    if (change.kind === "size" && change.isShrink) {
      shrinks.length = shrinks.findLastIndex(({ size }) => size < change.size) + 1;
      shrinks.push(change);
    }
    this.#awaitSync(change.inode, change);
  }

  #addNaming(change: NameChange): void {
    const { needs, destination } = this.#of(change);
    const { rebindings, step } = change;
    const named = new Set(rebindings.flatMap(({ after }) => after?.target ?? []));
    // A rename is atomic, so it must not take a file to a directory that a crash then loses.
    for (const directory of step.ancestors ?? []) destination.push(...this.#history(directory).namings.slice(-1));
    for (const { parent, name, before } of rebindings) {
      const { names } = this.#history(parent);
      const last = names.get(name);
      if (last !== undefined) needs.push(last);
      names.set(name, change);
      this.#awaitSync(parent, change);
      // A directory can be removed only when it is empty.
      if (before?.target.kind === "directory" && !named.has(before.target)) {
        for (const inside of this.#history(before.target).names.values()) needs.push(inside);
      }
    }
    // Out of order, two moves could put directories inside each other.
    if (step.ancestors !== undefined && named.values().some(({ kind }) => kind === "directory")) {
      if (this.#lastDirectoryMove !== undefined) needs.push(this.#lastDirectoryMove);
      this.#lastDirectoryMove = change;
    }
    const unnamed = rebindings.flatMap(({ before }) => before?.target ?? []);
    for (const inode of new Set([...named, ...unnamed])) this.#history(inode).namings.push(change);
  }

  #force(changes: ReadonlyArray<Change>, step: Step): void {
    const queue = [...changes];
    for (const change of queue) {
      const facts = this.#of(change);
      if (facts.syncedAt < NEVER && facts.destination.length === 0) continue;
      if (facts.syncedAt === step.index) continue;
      if (facts.syncedAt === NEVER) {
        facts.syncedAt = step.index;
        for (const needed of facts.needs) queue.push(needed);
      }
      // Syncing a directory does not keep its own name, nor those above it.
      for (const naming of facts.destination) {
        if (!step.ancestors?.includes(naming.inode as Directory)) queue.push(naming);
      }
    }
  }

  /** Forces the changes of a history that `isCovered` picks. */
  #flush(history: History, step: Step, isCovered: (change: Change) => boolean = () => true): void {
    this.#force(history.unsynced.filter(isCovered), step);
    history.unsynced = history.unsynced.filter((change) => !isCovered(change));
  }

  #sync(step: Step): void {
    const { inode, sync } = step;
    if (inode === undefined) {
      for (const history of this.#dirty) this.#flush(history, step);
      this.#dirty.clear();
      return;
    }
    const history = this.#history(inode);
    if (sync === "write") this.#force([history.lastData ?? [], history.lastSize ?? []].flat(), step);
    else this.#flush(history, step, ({ kind }) => sync === "inode" || kind !== "attributes");
    if (this.name === "posix") return;
    for (const change of history.unlogged.splice(0)) this.#of(change).loggedAt = step.index;
    this.#keepNewNames(inode, step);
  }

  /** Forces the creation of a new inode and of its new ancestors. Its first `fsync` also covers its renames so far. */
  #keepNewNames(inode: Inode, step: Step): void {
    const inodes = new Set([inode]);
    for (const each of inodes) {
      const { namings } = this.#history(each);
      const [creation] = namings;
      if (creation === undefined || !this.#recording.newInodes.has(each)) continue;
      const isFirst = each === inode && step.sync === "inode" && this.#of(creation).syncedAt === NEVER;
      for (const naming of isFirst ? namings : [creation]) {
        const given = naming.rebindings.find(({ after }) => after?.target === each);
        if (given === undefined) continue;
        this.#force([naming], step);
        inodes.add(given.parent);
      }
    }
  }

  #drop({ op, inode, dropsData }: Step): void {
    if (inode?.kind !== "file" || !(dropsData || op === "fsync" || (op === "close" && this.name === "posix"))) return;
    const history = this.#history(inode);
    for (const change of history.unsynced) {
      if (change.kind === "data" && this.#of(change).syncedAt === NEVER) this.dropped.add(change);
    }
    history.unsynced = history.unsynced.filter(({ kind }) => kind !== "data");
  }

  #settle(): void {
    const latest = (changes: ReadonlyArray<Change>, least: number): number =>
      changes.reduce((time, change) => Math.max(time, this.#of(change).settledAt), least);
    for (const facts of this.#facts) facts.settledAt = latest(facts.destination, latest(facts.needs, facts.syncedAt));
    // What was written to a file stops mattering once the file is deleted for good. Without this, each temporary file
    // would add to the states of every later point.
    const goneAt = new Map<Inode, number>();
    for (const [inode, { namings }] of this.#histories) {
      if (this.#recording.namelessAtEnd.has(inode)) goneAt.set(inode, latest(namings, -1));
    }
    for (const change of this.#recording.changes) {
      const [facts, gone] = [this.#of(change), goneAt.get(change.inode) ?? NEVER];
      if (change.kind !== "name") facts.settledAt = Math.min(facts.settledAt, Math.max(gone, change.step.index));
    }
  }
}
