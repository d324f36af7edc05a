/**
 * The rules of docs/crash-models.md. One pass over a record works out, for each change, which earlier changes it needs
 * and when a sync forces it. `model.ts` answers questions from those facts.
 */
import type { ModelName } from "../../control/exploring.ts";
import type { Name } from "../../fs/entries.ts";
import type { Inode } from "../../fs/inode.ts";
import { blockOf, offsetOf } from "../../store/blocks.ts";
import { itemAt } from "../../support/items.ts";
import {
  type ByteRange,
  type Change,
  type ChangeOf,
  isMetadata,
  namedBy,
  type Recording,
  type Step,
  type Sync,
  type SyncScope,
} from "../record/record.ts";

/** The models that a user can choose, and "journal": what ext4 and xfs can leave, which is `linux` without btrfs. */
export type Rules = ModelName | "journal";

/** Syncs that the workload did not make, by the index of the step that they come before. */
export type AddedSyncs = ReadonlyMap<number, ReadonlyArray<SyncScope>>;

type InodeSync = Sync & { readonly inode: Inode; readonly askedAt: number };

const NEVER = Number.POSITIVE_INFINITY;

/** What is known of one change. Times are indexes of steps. */
export interface Facts {
  /** Earlier changes without which this one cannot be on the disk. Syncing it syncs them too. */
  readonly needs: Array<Change>;
  /** For a move to another directory: the changes that named that directory and those above it. */
  readonly destination: Array<Change>;
  /** The directory that each of those has named. */
  readonly destinationDirectories: Array<Inode>;
  /** When a sync forced it. */
  syncedAt: number;
  /** When it could no longer be lost, not even with a change that it needs. */
  settledAt: number;
  /** When its inode was next synced. From then on btrfs may have logged it ahead of earlier changes. */
  loggedAt: number;
  /** Whether it is data that a failed `fsync` or `close` gave up on. No later sync forces it. */
  isDropped: boolean;
}

/** What has happened to one inode so far. */
class History {
  /** The changes that a sync of it would force. For a directory, those of its names too. */
  unsynced: Array<Change> = [];
  /** Its names, attributes and truncations since its last sync. */
  readonly unlogged: Array<Change> = [];
  /** The changes that gave it a name or took one away. */
  readonly namings: Array<ChangeOf<"name">> = [];
  /** For a directory, the last change of each of its names. */
  readonly entries = new Map<Name, Change>();
  /** Its truncations, without those that a later one has undercut. So their sizes rise. */
  readonly shrinks: Array<ChangeOf<"size">> = [];
  readonly sizes: Array<Change> = [];
  readonly attributes: Array<Change> = [];
}

const noFacts = (): Facts => ({
  needs: [],
  destination: [],
  destinationDirectories: [],
  syncedAt: NEVER,
  settledAt: NEVER,
  loggedAt: NEVER,
  isDropped: false,
});

const neverLost = ({ step }: Change): Facts => ({ ...noFacts(), syncedAt: step.index, settledAt: step.index });

const isWithin = (change: ByteRange, range: ByteRange | undefined): boolean =>
  range === undefined || (change.start >= range.start && change.end <= range.end);

class Reading {
  readonly facts: ReadonlyArray<Facts>;
  readonly #rules: Rules;
  readonly #recording: Recording;
  readonly #histories = new Map<Inode, History>();
  /** The histories that have had an unsynced change since the whole tree was last synced. */
  readonly #dirty = new Set<History>();
  #lastDirectoryMove: Change | undefined = undefined;
  /** How many changes, from the first, the journal of ext4 or xfs has committed. */
  #committedCount = 0;

  constructor(rules: Rules, recording: Recording, added: AddedSyncs) {
    this.#rules = rules;
    this.#recording = recording;
    this.facts = recording.changes.map(noFacts);
    for (const step of recording.steps) {
      for (const sync of added.get(step.index) ?? []) this.#sync({ ...sync, askedAt: step.index }, step.index);
      for (const change of step.changes) this.#add(change);
      if (step.sync !== undefined) this.#sync(step.sync, step.index);
      if (step.inode !== undefined && this.#dropsData(step)) this.#dropData(step.inode);
    }
    this.#settle();
    this.#settleDeletedFiles();
  }

  #of(change: Change): Facts {
    return itemAt(this.facts, change.id);
  }

  #historyOf(inode: Inode): History {
    return this.#histories.getOrInsertComputed(inode, () => new History());
  }

  #need(change: Change, needed: Change | undefined): void {
    if (needed !== undefined) this.#of(change).needs.push(needed);
  }

  #awaitSync(inode: Inode, change: Change): void {
    const history = this.#historyOf(inode);
    history.unsynced.push(change);
    this.#dirty.add(history);
  }

  #add(change: Change): void {
    const history = this.#historyOf(change.inode);
    const concerned = isMetadata(change) ? new Set([change.inode, ...namedBy(change)]) : [];
    for (const inode of concerned) this.#historyOf(inode).unlogged.push(change);
    if (change.kind !== "name") this.#awaitSync(change.inode, change);
    if (change.kind === "name") this.#addNaming(change);
    if (change.kind === "data") this.#addData(change, history);
    if (change.kind === "reservation") this.#need(change, history.shrinks.at(-1));
    if (change.kind === "size") this.#addSize(change, history);
    if (change.kind === "attributes") this.#addAttributes(change, history);
  }

  /** A write needs the truncation that freed its block. A block that was spared is overwritten in place. */
  #addData(change: ChangeOf<"data">, history: History): void {
    const blockStart = offsetOf(blockOf(change.start));
    const freeing = history.shrinks.findLast(({ size }) => size <= blockStart);
    this.#need(change, freeing);
  }

  #addSize(change: ChangeOf<"size">, history: History): void {
    const { shrinks } = history;
    this.#need(change, shrinks.at(-1));
    const reservation = change.step.changes.find(({ kind }) => kind === "reservation");
    this.#need(change, reservation);
    history.sizes.push(change);
    if (!change.isShrink) return;
    shrinks.length = shrinks.findLastIndex(({ size }) => size < change.size) + 1;
    shrinks.push(change);
  }

  #addAttributes(change: Change, history: History): void {
    this.#need(change, history.attributes.at(-1));
    history.attributes.push(change);
  }

  #addNaming(change: ChangeOf<"name">): void {
    const { rebindings, destination } = change;
    const named = new Set(namedBy(change));
    const unnamed = new Set(rebindings.flatMap(({ before }) => before?.target ?? []));
    // A rename is atomic, so it must not take a file to a directory that a crash then loses.
    for (const directory of destination) {
      const naming = this.#historyOf(directory).namings.at(-1);
      if (naming === undefined) continue;
      this.#of(change).destination.push(naming);
      this.#of(change).destinationDirectories.push(directory);
    }
    // The changes of one name stay in order.
    for (const { parent, name } of rebindings) {
      const { entries } = this.#historyOf(parent);
      this.#need(change, entries.get(name));
      entries.set(name, change);
      this.#awaitSync(parent, change);
    }
    // A directory can be removed only when it is empty.
    for (const removed of unnamed.difference(named)) {
      for (const emptying of this.#historyOf(removed).entries.values()) this.#need(change, emptying);
    }
    // Out of order, two moves could put directories inside each other.
    if (destination.length > 0 && named.values().some(({ kind }) => kind === "directory")) {
      this.#need(change, this.#lastDirectoryMove);
      this.#lastDirectoryMove = change;
    }
    for (const inode of named.union(unnamed)) this.#historyOf(inode).namings.push(change);
  }

  #sync(sync: Sync, time: number): void {
    if (sync.scope === "step") this.#force(itemAt(this.#recording.steps, time).changes, time);
    else if (sync.scope === "tree") this.#syncTree(sync.askedAt, time);
    else this.#syncInode(sync, time);
  }

  #syncTree(askedAt: number, time: number): void {
    for (const history of this.#dirty) {
      const covered = this.#takeUnsynced(history, ({ step }) => step.index < askedAt);
      this.#force(covered, time);
      if (history.unsynced.length === 0) this.#dirty.delete(history);
    }
  }

  #syncInode(sync: InodeSync, time: number): void {
    const history = this.#historyOf(sync.inode);
    const spared = sync.scope === "inode" ? sync.ancestors : [];
    this.#force(this.#takeCovered(sync, history), time, spared);
    if (this.#rules === "posix") return;
    this.#force(this.#newNamesKeptBy(sync), time, spared);
    if (this.#rules === "linux") {
      for (const change of history.unlogged.splice(0)) this.#of(change).loggedAt = time;
    } else if (sync.scope === "inode") {
      // ext4 and xfs commit their journal up to the inode's last change, even if that was a rename.
      const earlier = history.unlogged.splice(0).filter(({ step }) => step.index < sync.askedAt);
      this.#force(earlier, time);
    }
  }

  #takeUnsynced(history: History, isCovered: (change: Change) => boolean): ReadonlyArray<Change> {
    const covered = history.unsynced.filter(isCovered);
    history.unsynced = history.unsynced.filter((change) => !isCovered(change));
    return covered;
  }

  /** The changes of an inode that a sync of it asks for. */
  #takeCovered(sync: InodeSync, history: History): ReadonlyArray<Change> {
    const isEarlier = ({ step }: Change): boolean => step.index < sync.askedAt;
    if (sync.scope === "write") {
      const write = itemAt(this.#recording.steps, sync.askedAt - 1).changes;
      const size = history.sizes.findLast(isEarlier);
      const attributes = sync.withAttributes ? history.attributes.findLast(isEarlier) : undefined;
      return [...write, size, attributes].filter((change) => change !== undefined);
    }
    if (sync.scope !== "data") return this.#takeUnsynced(history, isEarlier);
    const isData = (change: Change): boolean =>
      change.kind === "data" ? isWithin(change, sync.range) : change.kind !== "attributes";
    return this.#takeUnsynced(history, (change) => isEarlier(change) && isData(change));
  }

  /** The creation of a new inode and of its new ancestors. Its first `fsync` also covers its renames so far. */
  #newNamesKeptBy({ scope, inode, askedAt }: InodeSync): ReadonlyArray<Change> {
    const kept: Array<Change> = [];
    const inodes = new Set([inode]);
    for (const each of inodes) {
      const { namings } = this.#historyOf(each);
      const [creation] = namings;
      if (creation === undefined || !this.#recording.newInodes.has(each)) continue;
      const isFirstFsync = each === inode && scope === "inode" && this.#of(creation).syncedAt === NEVER;
      for (const naming of isFirstFsync ? namings : [creation]) {
        const given = naming.rebindings.find(({ after }) => after?.target === each);
        if (given === undefined || naming.step.index >= askedAt) continue;
        kept.push(naming);
        inodes.add(given.parent);
      }
    }
    return kept;
  }

  /**
   * Makes changes durable, with all that they need. The directories in `spared` do not get their names that way: syncing
   * a directory keeps neither its own name nor those above it.
   */
  #force(changes: ReadonlyArray<Change>, time: number, spared: ReadonlyArray<Inode> = []): void {
    const reached = new Set(changes);
    for (const change of reached) {
      const facts = this.#of(change);
      if (facts.syncedAt === NEVER) {
        facts.syncedAt = time;
        for (const needed of facts.needs) reached.add(needed);
        for (const earlier of this.#committedWith(change)) reached.add(earlier);
      }
      for (const [index, naming] of facts.destination.entries()) {
        if (!spared.includes(itemAt(facts.destinationDirectories, index))) reached.add(naming);
      }
    }
  }

  /** ext4 and xfs have one journal for all but data. Forcing a change in it forces the earlier names and attributes. */
  #committedWith({ id, kind }: Change): ReadonlyArray<Change> {
    if (this.#rules !== "journal" || kind === "data" || id < this.#committedCount) return [];
    const earlier = this.#recording.changes.slice(this.#committedCount, id).filter(isMetadata);
    this.#committedCount = id;
    return earlier;
  }

  #dropsData({ op, failure }: Step): boolean {
    if (failure?.kind !== "errno") return false;
    return failure.dropsData === true || op === "fsync" || (op === "close" && this.#rules === "posix");
  }

  #dropData(inode: Inode): void {
    const history = this.#historyOf(inode);
    for (const change of history.unsynced) {
      const facts = this.#of(change);
      facts.isDropped = change.kind === "data" && facts.syncedAt === NEVER;
    }
    history.unsynced = history.unsynced.filter(({ kind }) => kind !== "data");
  }

  #lastSettling(changes: ReadonlyArray<Change>): number {
    return changes.reduce((time, change) => Math.max(time, this.#of(change).settledAt), -1);
  }

  /** A change settles when it is synced and all that it depends on has settled. */
  #settle(): void {
    for (const facts of this.facts) {
      facts.settledAt = Math.max(
        facts.syncedAt,
        this.#lastSettling(facts.needs),
        this.#lastSettling(facts.destination),
      );
    }
  }

  /**
   * What was written to a file stops mattering once the file is deleted for good. Without this, each temporary file would
   * add to the states of every later point.
   */
  #settleDeletedFiles(): void {
    const goneAt = new Map<Inode, number>();
    for (const inode of this.#recording.namelessAtEnd) {
      goneAt.set(inode, this.#lastSettling(this.#historyOf(inode).namings));
    }
    for (const change of this.#recording.changes) {
      const gone = goneAt.get(change.inode);
      if (gone === undefined || change.kind === "name") continue;
      const facts = this.#of(change);
      facts.settledAt = Math.min(facts.settledAt, Math.max(gone, change.step.index));
    }
  }
}

/** The facts of each change of a record, by its id. */
export const factsOf = (rules: Rules, recording: Recording, added: AddedSyncs): ReadonlyArray<Facts> =>
  rules === "kill" ? recording.changes.map(neverLost) : new Reading(rules, recording, added).facts;
