import { itemAt } from "../../support/items.ts";
import { type Change, isMetadata, type Recording } from "../record/record.ts";
import type { Crash } from "./crash.ts";
import { type AddedSyncs, type Facts, factsOf, type Rules } from "./rules.ts";

/** Picks the changes that a crash is to lose. */
export type Choice = (change: Change) => boolean;

/** For each write-back of a mapping, the one before it of the same pages. */
const overwrittenStoresIn = ({ changes }: Recording): ReadonlyMap<Change, Change> => {
  const latest = new Map<string, Change>();
  const overwritten = new Map<Change, Change>();
  for (const change of changes) {
    if (change.kind !== "data" || !change.step.isMapped) continue;
    const pages = `${change.inode.id} ${change.start} ${change.end}`;
    const former = latest.get(pages);
    if (former?.inode === change.inode) overwritten.set(change, former);
    latest.set(pages, change);
  }
  return overwritten;
};

/** What a crash can lose at each point of one record. Asking for points in rising order is the cheapest. */
export class Model {
  readonly name: Rules;
  readonly recording: Recording;
  readonly #facts: ReadonlyArray<Facts>;
  /** The changes that settle at each point. */
  readonly #settling: ReadonlyMap<number, ReadonlyArray<Change>>;
  /** The point that was last asked for, and its pending changes. */
  #point = 0;
  readonly #pending = new Set<Change>();
  readonly #targets = new Set<Change>();
  readonly #overwrittenStores: ReadonlyMap<Change, Change>;

  constructor(name: Rules, recording: Recording, added: AddedSyncs = new Map()) {
    this.name = name;
    this.recording = recording;
    this.#overwrittenStores = overwrittenStoresIn(recording);
    this.#facts = factsOf(name, recording, added);
    this.#settling = Map.groupBy(recording.changes, (change) => this.settledFrom(change));
  }

  /** The first point at which the change can no longer be lost, or no longer matters. */
  settledFrom(change: Change): number {
    return this.#of(change).settledAt + 1;
  }

  /** The changes for which that is this point. */
  settlingAt(point: number): ReadonlyArray<Change> {
    return this.#settling.get(point) ?? [];
  }

  /** Whether the change is data that a failed `fsync` or `close` gave up on. */
  isDropped(change: Change): boolean {
    return this.#of(change).isDropped;
  }

  /** The changes that have been made and have not settled, in order. Valid until another point is asked for. */
  pendingAt(point: number): ReadonlySet<Change> {
    if (point < this.#point) {
      this.#point = 0;
      this.#pending.clear();
      this.#targets.clear();
    }
    for (; this.#point < point; this.#point++) {
      for (const change of itemAt(this.recording.steps, this.#point).changes) {
        this.#pending.add(change);
        this.#targets.add(change);
        const overwritten = this.#overwrittenStores.get(change);
        if (overwritten !== undefined) this.#targets.delete(overwritten);
      }
      for (const change of this.settlingAt(this.#point + 1)) {
        this.#pending.delete(change);
        this.#targets.delete(change);
      }
    }
    return this.#pending;
  }

  /**
   * The pending changes that a candidate may single out. Of the stores to one page only the last is among them: a page
   * that is never synced, as in SQLite's index of its log, has a version for every call of the run.
   */
  targetsAt(point: number): ReadonlySet<Change> {
    this.pendingAt(point);
    return this.#targets;
  }

  /** The crash that loses the chosen changes, and all that cannot survive without them. A synced one cannot be chosen. */
  losing(point: number, isChosen: Choice): Crash {
    const lost = new Set<Change>();
    const isLost = (change: Change): boolean => lost.has(change);
    // A journal is written in order, so once it has lost one change it loses all later ones.
    let isJournalCut = false;
    for (const change of this.pendingAt(point)) {
      const { needs, destination, syncedAt, loggedAt } = this.#of(change);
      const isInJournal = this.name !== "posix" && isMetadata(change);
      const isPastCut = isInJournal && isJournalCut && loggedAt >= point;
      const isLostItself = syncedAt >= point && (isPastCut || isChosen(change));
      if (!isLostItself && !needs.some(isLost) && !destination.some(isLost)) continue;
      lost.add(change);
      isJournalCut ||= isInJournal;
    }
    return { point, lost };
  }

  /** Whether this model allows a crash that another has made. */
  allows({ point, lost, tear }: Crash): boolean {
    const own = this.losing(point, (change) => lost.has(change)).lost;
    const isSame = own.size === lost.size && own.isSubsetOf(lost);
    return isSame && (tear === undefined || this.settledFrom(tear.change) > point);
  }

  #of(change: Change): Facts {
    return itemAt(this.#facts, change.id);
  }
}
