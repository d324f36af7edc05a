/** A file that is deleted, as by gzip, lives on in other files: its heirs. */
import type { Inode } from "../../fs/inode.ts";
import { itemAt } from "../../support/items.ts";
import type { Recording } from "../record/record.ts";
import { type History, lastFormOf } from "./file-histories.ts";

export interface Heirs {
  /** Deletions in a row share one set, so that a state is searched once for all. */
  readonly files: ReadonlySet<History>;
  /**
   * Whether they were begun before the deletion and changed after it, as by `cat a >> all; rm a; cat b >> all`. Their
   * bytes then cannot tell whether they hold what was deleted.
   */
  readonly areChangedLater: boolean;
}

/**
 * The files that one process has written, or that all have made, in one round of writing and deleting. In `gzip a b`,
 * b.gz is no heir of a, and a.gz is none of b.
 */
class Round {
  /** Those that are there at the end. */
  files: Set<History> = new Set();
  /** Whether one was written that is not. */
  hasPassingFile = false;
  #lastChange = 0;
  #isOver = false;

  add(file: History, lastChange: number): void {
    if (this.#isOver) {
      this.files = new Set();
      this.#lastChange = 0;
      this.#isOver = false;
    }
    this.files.add(file);
    this.#lastChange = Math.max(this.#lastChange, lastChange);
  }

  /** Ends the round with the deletion in the step `index`. */
  endAt(index: number): Heirs {
    this.#isOver = true;
    return { files: this.files, areChangedLater: this.#lastChange > index };
  }
}

const lastChangesIn = ({ changes }: Recording): ReadonlyMap<Inode | undefined, number> => {
  const ofContents = changes.filter(({ kind }) => kind === "data" || kind === "size");
  return new Map(ofContents.map(({ inode, step }) => [inode, step.index]));
};

/** Where the heirs cannot be judged, a file that ends with the very bytes that were deleted is the only heir. */
const preferCopies = (heirs: Map<History, Heirs>, lasting: ReadonlyArray<History>): void => {
  const changed = lasting.filter((history) => lastFormOf(history).from > 0);
  const copies = new Map(changed.map((history) => [lastFormOf(history).finished?.digest, history]));
  for (const [history, { areChangedLater }] of heirs) {
    const copy = copies.get(history.forms.at(-2)?.finished?.digest);
    if (areChangedLater && copy !== undefined) heirs.set(history, { files: new Set([copy]), areChangedLater: false });
  }
};

/** Whether a deleted path had data to lose: it was there before, or a promise has seen it and it is no empty lock. */
const hadData = ({ isOld, forms }: History): boolean => {
  const deleted = forms.at(-2);
  return isOld || (deleted?.isPromised === true && deleted.finished?.size !== 0n);
};

/** Finds the heirs of each such path that is missing at the end. Only files that are there at the end can be heirs. */
export const heirsOf = (recording: Recording, histories: ReadonlyArray<History>): ReadonlyMap<History, Heirs> => {
  const lasting = histories.filter((history) => lastFormOf(history).inode !== undefined);
  const missing = histories.filter((history) => lastFormOf(history).inode === undefined && hadData(history));
  const survivors = new Map(lasting.map((history) => [lastFormOf(history).inode, history]));
  const removedAt = Map.groupBy(missing, (history) => lastFormOf(history).from - 1);
  const lastChanges = lastChangesIn(recording);
  /** The path to which each file was last moved or linked, even if another has replaced it there. */
  const destinations = new Map<Inode | undefined, History>();
  for (const history of lasting) {
    for (const { inode, from } of history.forms) if (from > 0) destinations.set(inode, history);
  }

  const heirs = new Map<History, Heirs>();
  const byProcess = new Map<number | undefined, Round>();
  const made = new Round();
  /** For a process that has deleted first, and may write afterwards. */
  const awaited = new Map<History, ReadonlySet<History>>();

  const noteDeletion = (history: History, own: Round, index: number): void => {
    const { inode } = itemAt(history.forms, history.forms.length - 2);
    const destination = destinations.get(inode);
    if (destination !== undefined) {
      const areChangedLater = lastFormOf(destination).inode !== inode || (lastChanges.get(inode) ?? 0) > index;
      heirs.set(history, { files: new Set([destination]), areChangedLater });
    } else if (own.files.size > 0) heirs.set(history, own.endAt(index));
    else if (own.hasPassingFile) heirs.set(history, { files: new Set(), areChangedLater: true });
    else {
      if (history.isOld) awaited.set(history, own.files);
      if (made.files.size > 0) heirs.set(history, made.endAt(index));
    }
  };

  for (const { index, inode, program, changes } of recording.steps) {
    const own = byProcess.getOrInsertComputed(program?.pid, () => new Round());
    if (inode?.kind === "file") {
      const file = survivors.get(inode);
      const isWrite = changes.some(({ kind }) => kind === "data");
      const lastChange = lastChanges.get(inode) ?? 0;
      own.hasPassingFile ||= isWrite && recording.namelessAtEnd.has(inode);
      if (file !== undefined && isWrite) own.add(file, lastChange);
      if (file !== undefined && (isWrite || recording.newInodes.has(inode))) made.add(file, lastChange);
    }
    for (const history of removedAt.get(index) ?? []) noteDeletion(history, own, index);
  }
  for (const [history, files] of awaited) {
    if (files.size > 0) heirs.set(history, { files, areChangedLater: false });
  }
  preferCopies(heirs, lasting);
  return heirs;
};
