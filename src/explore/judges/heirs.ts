/** A file that is deleted, as by gzip, lives on in other files: its heirs. */
import type { Inode } from "../../fs/inode.ts";
import { itemAt } from "../../support/items.ts";
import type { Recording } from "../record/record.ts";
import { type History, lastFormOf } from "./file-histories.ts";

/** The first `count` of `files`. Many deletions share one list, so that a state is searched once for all. */
export interface Heirs {
  readonly files: ReadonlyArray<History>;
  readonly count: number;
}

/** Finds the heirs of each path that is missing at the end. Only files that are there at the end can be heirs. */
export const heirsOf = ({ steps, newInodes }: Recording, histories: ReadonlyArray<History>) => {
  const survivors = new Map<Inode | undefined, History>(histories.map((each) => [lastFormOf(each).inode, each]));
  survivors.delete(undefined);
  const missing = histories.filter((history) => lastFormOf(history).inode === undefined);
  const removedAt = Map.groupBy(missing, (history) => lastFormOf(history).from - 1);

  const written = new Map<number | undefined, Set<History>>();
  const made = new Set<History>();
  const counts = new Map<
    History,
    { readonly pid: number | undefined; readonly written: number; readonly made: number }
  >();
  for (const { index, inode, program, changes } of steps) {
    const own = written.getOrInsertComputed(program?.pid, () => new Set());
    const file = inode?.kind === "file" ? survivors.get(inode) : undefined;
    if (file !== undefined && inode !== undefined) {
      if (changes.some(({ kind }) => kind === "data")) own.add(file);
      if (newInodes.has(inode) || own.has(file)) made.add(file);
    }
    for (const history of removedAt.get(index) ?? []) {
      counts.set(history, { pid: program?.pid, written: own.size, made: made.size });
    }
  }

  const writtenLists = new Map(written.entries().map(([pid, files]) => [pid, [...files]]));
  const madeList = [...made];
  const heirs = new Map<History, Heirs>();
  for (const [history, before] of counts) {
    const moved = survivors.get(itemAt(history.forms, history.forms.length - 2).inode);
    const own = writtenLists.get(before.pid) ?? [];
    // In `gzip a b`, b.gz is no heir of a. But a process may also delete first, and write afterwards.
    if (moved !== undefined && lastFormOf(moved).from >= lastFormOf(history).from) {
      heirs.set(history, { files: [moved], count: 1 });
    } else if (own.length > 0) heirs.set(history, { files: own, count: before.written || own.length });
    else if (before.made > 0) heirs.set(history, { files: madeList, count: before.made });
  }
  return heirs;
};
