/** The rules by which files are judged, as docs/exploring.md gives them. */
import { decodePath, formatCount } from "../../support/text.ts";
import type { Recording } from "../record/record.ts";
import { type Form, type History, lastFormOf } from "./file-histories.ts";
import { type Heirs, heirsOf } from "./heirs.ts";
import type { HeldFiles } from "./held-files.ts";

/** Where a state lies in the run that it is held to. */
export interface Moment {
  /** The last promise or the start, and the next promise or the end. */
  readonly from: number;
  readonly to: number;
  /** A new file that is deleted after this point may be gone already: a run with an error removes its lock early. */
  readonly cleanupFrom: number;
  /** Whether the state's own run has had this form, and has replaced it. Until then a file like it is no backup. */
  readonly hasReplaced: (form: Form, path: string) => boolean;
}

const isChanged = ({ isOld, forms, isChangedInPlace }: History): boolean =>
  !isOld || forms.length > 1 || isChangedInPlace;

/** Returns a function that finds the first heir to fail a test. It goes through each set only once. */
const firstFailing = (test: (file: History) => boolean) => {
  const failing = new Map<Heirs["files"], History | undefined>();
  return ({ files }: Heirs): History | undefined =>
    failing.getOrInsertComputed(files, () => files.values().find((file) => !test(file)));
};

/** What one run demands of the files in a state. */
export class FileRules {
  /** The paths whose bytes cannot tell whether they are whole. */
  readonly changedInPlace: ReadonlyArray<History>;
  /** The paths that were deleted, with nothing to take their place. */
  readonly withoutHeirs: ReadonlyArray<History>;
  /** The deleted paths whose heirs were changed later. Only an heir that is missing or empty is known to be bad. */
  readonly withChangedHeirs: ReadonlyArray<History>;
  /** The paths that the run has changed, and that are judged. */
  readonly judged: ReadonlyArray<History>;
  readonly #heirs: ReadonlyMap<History, Heirs>;
  /** The last point of each form that the run has begun and replaced. */
  readonly #interimEnds: ReadonlyArray<number>;

  /** `histories` leaves out the paths that are ignored. */
  constructor(recording: Recording, histories: ReadonlyArray<History>) {
    this.#heirs = heirsOf(recording, histories);
    const concerned = histories.filter((each) => isChanged(each) && (each.isOld || each.promisedFrom !== undefined));
    const isGone = (each: History): boolean =>
      each.isOld && lastFormOf(each).inode === undefined && !this.#heirs.has(each);
    this.changedInPlace = concerned.filter(({ isChangedInPlace }) => isChangedInPlace);
    this.withoutHeirs = concerned.filter((each) => !each.isChangedInPlace && isGone(each));
    this.judged = concerned.filter((each) => !each.isChangedInPlace && !isGone(each));
    this.withChangedHeirs = this.judged.filter((each) => this.#heirs.get(each)?.areChangedLater);
    const interim = this.judged.flatMap(({ forms }) => forms.slice(0, -1)).filter(({ from }) => from > 0);
    this.#interimEnds = interim.flatMap(({ finished, to }) => (finished === undefined ? [] : to));
  }

  /** Equal for two points at which the same forms may have been put aside. */
  stageAt(point: number): number {
    return this.#interimEnds.filter((end) => end < point).length;
  }

  /** Whether this run has replaced a path that held what a form of another run holds. */
  readonly hasReplacedLike: Moment["hasReplaced"] = ({ finished }, path) => {
    const forms = this.judged.find((history) => history.path === path)?.forms ?? [];
    return forms.slice(0, -1).some((form) => form.finished?.digest === finished?.digest);
  };

  complaintOf(held: HeldFiles, moment: Moment): string | undefined {
    const isWhole = (file: History): boolean => {
      const { finished } = lastFormOf(file);
      return held.has(file.path, finished) || held.hasElsewhere(finished);
    };
    const isBegun = (file: History): boolean => isWhole(file) || (held.at(file.path)?.size ?? 0n) > 0n;
    const firstNotWhole = firstFailing(isWhole);
    const firstNotBegun = firstFailing(isBegun);

    for (const history of this.judged) {
      const isDue = history.isOld || (history.promisedFrom ?? 0) <= moment.from;
      if (!isDue || history.forms.some((form) => holds(held, history, form, moment))) continue;
      const heirs = this.#heirs.get(history);
      if (held.at(history.path) === undefined && mayBeGone(history, heirs, moment)) continue;
      if (heirs === undefined) return describeDamage(held, history);
      const damaged = heirs.areChangedLater ? firstNotBegun(heirs) : firstNotWhole(heirs);
      if (damaged === undefined) continue;
      const gone = held.at(history.path) === undefined ? "gone" : "old";
      return `${describeDamage(held, damaged)}, with ${decodePath(history.path)} ${gone}`;
    }
    return undefined;
  }
}

/** Whether a state has a path in this form, and the form will do. */
const holds = (held: HeldFiles, history: History, form: Form, { from, to, hasReplaced }: Moment): boolean => {
  if (form.to < from || form.from > to) return false;
  if (form.inode !== undefined) {
    if (held.has(history.path, form.finished)) return true;
    // What has been replaced may have been put aside, as a backup is.
    if (form === lastFormOf(history) || !held.hasElsewhere(form.finished)) return false;
    return form.from === 0 || hasReplaced(form, history.path);
  }
  // Between two forms, a path may be missing only as a promise has left it.
  return form.isPromised && form !== lastFormOf(history) && held.at(history.path) === undefined;
};

/** Whether the run has made a path and deletes it for good after a point, as it would a lock file. */
export const isCleanedUp = (history: History, after: number): boolean => {
  const { inode, from } = lastFormOf(history);
  return !history.isOld && inode === undefined && from > after;
};

/** A new path may go again. If it has heirs, they must be there instead. */
const mayBeGone = (history: History, heirs: Heirs | undefined, { to, cleanupFrom }: Moment): boolean => {
  const hasGoneByThen = isCleanedUp(history, 0) && !isCleanedUp(history, to);
  return isCleanedUp(history, cleanupFrom) || (hasGoneByThen && heirs === undefined);
};

export const describeDamage = (held: HeldFiles, { path, forms }: Pick<History, "path" | "forms">): string => {
  const name = decodePath(path);
  const contents = held.at(path);
  if (contents === undefined) return `${name} can be left missing`;
  if (forms.some(({ finished }) => finished?.digest === contents.digest)) {
    return `${name} can be left with its old bytes`;
  }
  if (contents.size === 0n) return `${name} can be left empty`;
  return `${name} can be left damaged, with ${formatCount(Number(contents.size))} bytes`;
};
