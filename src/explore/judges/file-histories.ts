/**
 * What each path has held during a run. A *form* is one stretch of that: it begins when the path is made or replaced,
 * and what it holds when it is next replaced, or at the end, is its *finished* contents.
 */
import * as Effect from "effect/Effect";
import type { Name } from "../../fs/entries.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import { itemAt } from "../../support/items.ts";
import { pause } from "../pause.ts";
import type { ChangeOf, Step } from "../record/record.ts";
import type { Run } from "../runner.ts";
import type { Contents } from "../states/trees.ts";
import type { Promised } from "./promised-lines.ts";

export interface Form {
  /** Undefined while the path is missing. */
  readonly inode: Inode | undefined;
  /** Its first point, and its last. */
  readonly from: number;
  to: number;
  /** Undefined if nothing depends on it, as for a temporary file. */
  finished?: Contents;
  /** Whether a promise was made while the path had this form. */
  isPromised: boolean;
  /** Whether it came by a rename or a link with its data synced, and so was whole from its first point. */
  readonly cameWhole: boolean;
}

export interface History {
  /** From the root, in Latin-1. */
  readonly path: string;
  /** Whether the path was there before the run. Its first form then has its old bytes. */
  readonly isOld: boolean;
  readonly forms: Array<Form>;
  /** The first promise that was made while the path was there. */
  promisedFrom: number | undefined;
  isChangedInPlace: boolean;
}

export const hasContents = ({ kind }: Inode): boolean => kind === "file" || kind === "symlink";

export const lastFormOf = ({ forms }: History): Form => itemAt(forms, forms.length - 1);

const changesContents = ({ changes }: Step): boolean => changes.some(({ kind }) => kind === "data" || kind === "size");

/** Follows a record step by step. */
class Replay {
  readonly histories = new Map<string, History>();
  readonly #run: Run;
  readonly #names = new Map<Inode, Map<Name, Inode>>();
  /** The paths that each file has now. */
  readonly #paths = new Map<Inode, Set<History>>();
  /** The files that still have their old bytes, and the paths that they had. */
  readonly #untouched = new Map<Inode, Array<History>>();
  /** The paths whose present form no promise has seen. */
  readonly #unpromised = new Set<History>();
  /** What was last done to the contents of each file. */
  readonly #lastDeeds = new Map<Inode, "emptied" | "written" | "synced">();

  constructor(run: Run) {
    this.#run = run;
    for (const [directory, entries] of run.origin.names) {
      this.#names.set(directory, new Map(entries.entries().map(([name, { target }]) => [name, target])));
    }
    const [root] = run.origin.inodes.keys();
    for (const [path, inode] of this.#filesAt("", root)) {
      this.#begin(path, inode, 0);
      this.#untouched.getOrInsert(inode, []).push(this.#historyOf(path, 0));
    }
  }

  follow(step: Step): void {
    const { inode, index } = step;
    for (const change of step.changes) if (change.kind === "name") this.#rename(change);
    if (inode === undefined) return;
    if (step.isEmptying) this.#empty(inode, index + 1);
    else if (changesContents(step)) this.#write(inode);
    if (step.sync !== undefined && this.#lastDeeds.get(inode) === "written") this.#lastDeeds.set(inode, "synced");
  }

  promise(point: number): void {
    for (const history of this.#unpromised) {
      const form = lastFormOf(history);
      form.isPromised = true;
      if (form.inode !== undefined) history.promisedFrom ??= point;
    }
    this.#unpromised.clear();
  }

  finish(): void {
    for (const history of this.histories.values()) this.#end(history, this.#run.end, true);
  }

  #empty(file: Inode, point: number): void {
    // After O_TRUNC, an ftruncate replaces nothing. Otherwise the empty file would count as finished.
    const isRepeat = this.#lastDeeds.get(file) === "emptied";
    this.#lastDeeds.set(file, "emptied");
    this.#untouched.delete(file);
    for (const history of [...(this.#paths.get(file) ?? [])]) {
      if (!isRepeat || lastFormOf(history).isPromised) this.#begin(history.path, file, point);
    }
  }

  #write(file: Inode): void {
    this.#lastDeeds.set(file, "written");
    const histories = this.#paths.get(file);
    if (histories === undefined || histories.size === 0) return;
    for (const history of this.#untouched.get(file) ?? []) history.isChangedInPlace = true;
    for (const history of histories) {
      const { isPromised, cameWhole } = lastFormOf(history);
      history.isChangedInPlace ||= isPromised || (cameWhole && history.isOld);
    }
  }

  /** The files at a path: the one that is there, or all that lie below it. */
  *#filesAt(path: string, inode: Inode | undefined): Generator<readonly [string, Inode]> {
    const pending = inode === undefined ? [] : [[path, inode] as const];
    for (const [each, target] of pending) {
      if (hasContents(target)) yield [each, target];
      for (const [name, below] of this.#names.get(target) ?? []) pending.push([each ? `${each}/${name}` : name, below]);
    }
  }

  #rename({ rebindings, step }: ChangeOf<"name">): void {
    const changed = new Map<string, Inode | undefined>();
    for (const { path, before } of rebindings) {
      for (const [each] of this.#filesAt(path, before?.target)) changed.set(each, undefined);
    }
    for (const { parent, name, path, after } of rebindings) {
      for (const [each, inode] of this.#filesAt(path, after?.target)) changed.set(each, inode);
      this.#bind(parent, name, after?.target);
    }
    for (const [path, inode] of changed) this.#begin(path, inode, step.index + 1);
  }

  #bind(parent: Directory, name: Name, target: Inode | undefined): void {
    const entries = this.#names.getOrInsertComputed(parent, () => new Map());
    if (target === undefined) entries.delete(name);
    else entries.set(name, target);
  }

  #historyOf(path: string, point: number): History {
    const make = (): History => ({
      path,
      isOld: point === 0,
      forms: [],
      promisedFrom: undefined,
      isChangedInPlace: false,
    });
    return this.histories.getOrInsertComputed(path, make);
  }

  #begin(path: string, inode: Inode | undefined, point: number): void {
    const history = this.#historyOf(path, point);
    if (history.forms.length > 0) this.#end(history, point - 1, false);
    const cameWhole = inode !== undefined && this.#lastDeeds.get(inode) === "synced";
    history.forms.push({ inode, from: point, to: point, isPromised: false, cameWhole });
    if (inode !== undefined) this.#paths.getOrInsertComputed(inode, () => new Set()).add(history);
    this.#unpromised.add(history);
  }

  #end(history: History, point: number, isLast: boolean): void {
    const form = lastFormOf(history);
    form.to = point;
    if (form.inode === undefined) return;
    this.#paths.get(form.inode)?.delete(history);
    const isNeeded = isLast || history.isOld || history.promisedFrom !== undefined;
    if (isNeeded) form.finished = this.#run.killTrees.contentsAt(point, form.inode);
  }
}

export const historiesOf = Effect.fnUntraced(function* (run: Run, promises: ReadonlyArray<Promised>) {
  const replay = new Replay(run);
  const promised = new Set(promises.map(({ point }) => point));
  for (const step of run.recording.steps) {
    replay.follow(step);
    if (promised.has(step.index + 1)) replay.promise(step.index + 1);
    yield* pause;
  }
  replay.finish();
  return [...replay.histories.values()];
});
