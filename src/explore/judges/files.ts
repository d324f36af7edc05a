import * as Effect from "effect/Effect";
import type { Plan } from "../../control/exploring.ts";
import { decodePath } from "../../support/text.ts";
import { noVerdict, optionName } from "../no-verdict.ts";
import type { Run } from "../runner.ts";
import { killAt } from "../states/crash.ts";
import type { Tree } from "../states/trees.ts";
import { type History, historiesOf } from "./file-histories.ts";
import { describeDamage, FileRules, isCleanedUp } from "./file-rules.ts";
import { type FilesByPath, filesOf, HeldFiles } from "./held-files.ts";
import { type Judge, type Reservations, type State, stateOf } from "./judge.ts";
import type { Promises } from "./promises.ts";

const MOST_PATHS_NAMED = 3;

const listOf = (histories: ReadonlyArray<History>): string => {
  const named = histories.slice(0, MOST_PATHS_NAMED).map(({ path }) => decodePath(path));
  const more = histories.length - named.length;
  return named.join(", ") + (more > 0 ? ` and ${more} more` : "");
};

/** Judges the files that a run has replaced or deleted, by their bytes. It runs nothing of the user's. */
export class FilesJudge implements Judge {
  readonly hasHung = false;
  readonly #plan: Plan;
  readonly #promises: Promises;
  readonly #isIgnored: (path: string) => boolean;
  readonly #rules = new WeakMap<Run, FileRules>();
  readonly #firstFiles = new WeakMap<Run, FilesByPath>();
  /** What a run that went on to other work has left, if the undisturbed run never had that. */
  #unlike: string | undefined = undefined;

  constructor(plan: Plan, promises: Promises, isIgnored: (path: string) => boolean) {
    this.#plan = plan;
    this.#promises = promises;
    this.#isIgnored = (path) => isIgnored(decodePath(path));
  }

  calibrate(run: Run): Effect.Effect<void> {
    return Effect.asVoid(this.#rulesOf(run));
  }

  readonly requireRepeatedBy = Effect.fnUntraced({ self: this as FilesJudge }, function* (again: Run) {
    yield* this.#promises.requireRepeatedBy(again);
    const output = yield* this.complaintOf(stateOf(again, killAt(again.end)));
    if (output === undefined) return;
    const remedy = `Judge by ${optionName(this.#plan, "dump")}, or leave that file out with ${optionName(this.#plan, "ignore")}.`;
    const message =
      "two runs of the workload with no error leave different files, so they cannot judge one with an error.";
    return yield* noVerdict(message, { remedy, output });
  });

  contextOf(run: Run, point: number): string {
    const window = this.#promises.windowAt(run, point);
    // The rules of a run with an error may not be known yet, but few of its points are judged.
    const stage = window.run === run ? (this.#rules.get(run)?.stageAt(point) ?? `at ${point}`) : "other run";
    return `${this.#promises.keyOf(window)} ${stage}`;
  }

  readonly complaintOf = Effect.fnUntraced({ self: this as FilesJudge }, function* ({ run, crash, tree }: State) {
    const window = this.#promises.windowAt(run, crash.point);
    const rules = yield* this.#rulesOf(window.run);
    const before = this.#firstFilesOf(run);
    const held = new HeldFiles(tree, before, this.#firstFilesOf(window.run));
    const cleanupFrom = run === this.#promises.undisturbed ? run.end : this.#promises.lastSaidIn(window.run);
    const moment = { ...window, cleanupFrom };
    if (window.run !== run) {
      const hasReplaced = (yield* this.#rulesOf(run)).hasReplacedLike;
      return rules.complaintOf(held, { ...moment, hasReplaced }) ?? this.#strayDamage(held, before, rules);
    }
    if (run !== this.#promises.undisturbed) this.#unlike ??= yield* this.#unlikeUndisturbed(tree, before);
    return rules.complaintOf(held, { ...moment, hasReplaced: ({ to }) => to < crash.point });
  });

  /** Whatever a run leaves is finished by its own rules, even a file that an error has emptied. */
  readonly #unlikeUndisturbed = Effect.fnUntraced(
    { self: this as FilesJudge },
    function* (tree: Tree, before: FilesByPath) {
      const { undisturbed } = this.#promises;
      const rules = yield* this.#rulesOf(undisturbed);
      const held = new HeldFiles(tree, before, this.#firstFilesOf(undisturbed));
      const whole = { from: 0, to: undisturbed.end, cleanupFrom: 0, hasReplaced: () => true };
      return rules.complaintOf(held, whole) ?? this.#strayDamage(held, before, rules);
    },
  );

  readonly reservations = Effect.fnUntraced({ self: this as FilesJudge }, function* (): Effect.fn.Return<Reservations> {
    const rules = yield* this.#rulesOf(this.#promises.undisturbed);
    const notes = [...this.#promises.notes];
    if (rules.withoutHeirs.length > 0) {
      notes.push(`Not judged, since no file took the place of what was deleted: ${listOf(rules.withoutHeirs)}.`);
    }
    return { problem: this.#problemWith(rules), notes };
  });

  #problemWith({ changedInPlace, withChangedHeirs, judged }: FileRules): string | undefined {
    const dump = optionName(this.#plan, "dump");
    if (changedInPlace.length > 0) {
      const remedy = `Give ${dump}, which shows the data as the program sees it, or leave it out with ${optionName(this.#plan, "ignore")}.`;
      return `a file that is changed in place cannot be judged by its bytes: ${listOf(changedInPlace)}. ${remedy}`;
    }
    if (withChangedHeirs.length > 0) {
      return `what took the place of ${listOf(withChangedHeirs)} was changed later, so its bytes cannot be judged. Give ${dump}.`;
    }
    if (this.#unlike !== undefined) {
      return `after an error the workload went on to other work, and then ${this.#unlike}. To tell whether that is a loss, give ${dump}.`;
    }
    if (judged.length === 0) {
      const remedy = `To judge new files add ${optionName(this.#plan, "durable")}, or give ${dump}.`;
      return `nothing was judged: the workload replaced no file that was there before. ${remedy}`;
    }
    return this.#doubt(judged);
  }

  /** Looks for a promise that may have come before its write. */
  #doubt(judged: ReadonlyArray<History>): string | undefined {
    const cleanupFrom = this.#promises.lastSaidIn(this.#promises.undisturbed);
    const lasting = judged.filter((history) => !isCleanedUp(history, cleanupFrom));
    const changes = lasting.flatMap(({ forms }) => forms.map(({ from }) => from).filter((point) => point > 0));
    changes.sort((a, b) => b - a);
    for (const promise of this.#promises.all) {
      const next = changes.at(-1);
      if (next !== undefined && next > promise.point) return this.#promises.doubtOn(promise);
      while ((changes.at(-1) ?? Number.POSITIVE_INFINITY) <= promise.point) changes.pop();
    }
    return undefined;
  }

  /** After an error, a run may also damage files that it otherwise leaves alone. */
  #strayDamage(held: HeldFiles, before: FilesByPath, rules: FileRules): string | undefined {
    const expected = new Set([...rules.judged, ...rules.changedInPlace, ...rules.withoutHeirs].map(({ path }) => path));
    for (const [path, { contents }] of before) {
      if (expected.has(path) || this.#isIgnored(path) || held.has(path, contents)) continue;
      return describeDamage(held, { path, forms: [] });
    }
    return undefined;
  }

  #firstFilesOf(run: Run): FilesByPath {
    return this.#firstFiles.getOrInsertComputed(run, ({ origin }) => filesOf(origin));
  }

  readonly #rulesOf = Effect.fnUntraced({ self: this as FilesJudge }, function* (run: Run) {
    const known = this.#rules.get(run);
    if (known !== undefined) return known;
    const histories = yield* historiesOf(run, this.#promises.madeIn(run));
    // A save that has failed may leave its temporary file behind, and later promises do not speak of that.
    const usual = this.#rules.get(this.#promises.undisturbed)?.judged;
    const usualPaths = usual && new Set(usual.map(({ path }) => path));
    const isJudged = ({ path, isOld }: History): boolean =>
      !this.#isIgnored(path) && (isOld || usualPaths === undefined || usualPaths.has(path));
    const rules = new FileRules(run.recording, histories.filter(isJudged));
    this.#rules.set(run, rules);
    return rules;
  });
}
