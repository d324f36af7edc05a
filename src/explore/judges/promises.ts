import * as Effect from "effect/Effect";
import type { Plan } from "../../control/exploring.ts";
import type { Problem } from "../../support/problem.ts";
import { noVerdict, optionName } from "../no-verdict.ts";
import type { Run } from "../runner.ts";
import { type Promised, promisesIn } from "./promised-lines.ts";
import { Track } from "./tracks.ts";

/** The part of a run that a state may look like: from the last promise or the start, to the next promise or the end. */
export interface Window {
  readonly run: Run;
  readonly from: number;
  readonly to: number;
}

const UNMATCHED = {
  message: "--promise matches no line that the workload printed.",
  remedy: "It is a regular expression, and sees only stdout. For a line on stderr, add 2>&1 to the workload.",
};

const MOST_OUTPUT_SHOWN = 500;

const OWN_STATES_NOTE =
  "Some runs went on to other work after their error, and were judged against their own states with nothing lost.";

const TOGETHER_NOTE =
  "Several promises were printed at once. If a pipe in the workload held them back, they were judged too late.";

/** How many promises have been made at a point. */
const countAt = (promises: ReadonlyArray<Promised>, point: number): number => {
  let low = 0;
  for (let high = promises.length; low < high; ) {
    const middle = (low + high) >> 1;
    if ((promises[middle]?.point ?? 0) <= point) low = middle + 1;
    else high = middle;
  }
  return low;
};

/** Whether two promises have only output between them. That may have come in one piece or in several. */
const areAnyTogether = ({ recording }: Run, promises: ReadonlyArray<Promised>): boolean =>
  promises.some(({ point }, index) => {
    const earlier = promises[index - 1];
    return earlier !== undefined && recording.steps.slice(earlier.point, point).every(({ op }) => op === "print");
  });

/** What the runs of a workload have promised, and so what each state is held to. */
export class Promises {
  readonly #plan: Plan;
  readonly undisturbed: Run;
  /** Those of the undisturbed run. */
  readonly all: ReadonlyArray<Promised>;
  readonly #track: Track;
  readonly #ofRuns = new WeakMap<Run, { readonly own: ReadonlyArray<Promised>; readonly isOnTrack: boolean }>();
  /** How many runs have gone on to other promises. */
  readonly #strayNumbers = new WeakMap<Run, number>();
  #strayCount = 0;

  private constructor(plan: Plan, undisturbed: Run) {
    this.#plan = plan;
    this.undisturbed = undisturbed;
    this.all = promisesIn(undisturbed.recording, plan.promise);
    this.#track = new Track(this.all);
  }

  static of(plan: Plan, undisturbed: Run): Effect.Effect<Promises, Problem> {
    const promises = new Promises(plan, undisturbed);
    if (plan.promise === undefined || promises.all.some(({ isEnd }) => !isEnd)) return Effect.succeed(promises);
    const output = undisturbed.recording.output.subarray(-MOST_OUTPUT_SHOWN).toString();
    return noVerdict(UNMATCHED.message, { ...UNMATCHED, output });
  }

  /** What a pass must say of the promises. */
  get notes(): ReadonlyArray<string> {
    const notes = this.#strayCount > 0 ? [OWN_STATES_NOTE] : [];
    if (areAnyTogether(this.undisturbed, this.all)) notes.push(TOGETHER_NOTE);
    if (this.all.length > 0) return notes;
    const promising = this.#plan.outputPath === undefined ? "make marks" : "--promise";
    const remedy = `To ask, add ${optionName(this.#plan, "durable")}, or ${promising}.`;
    return [`Durability was not asked for, so a state that had lost all of the run would pass. ${remedy}`];
  }

  /** Why there is no verdict, if the data at this promise is as it was at the one before, and changes later. */
  doubtOn({ text }: Promised): string {
    return (
      `the data at the promise ${JSON.stringify(text.slice(0, 60))} is as it was before, and changes later. ` +
      "So that promise may have come before its write. If it is no promise, leave it out."
    );
  }

  requireRepeatedBy(again: Run): Effect.Effect<void, Problem> {
    const others = promisesIn(again.recording, this.#plan.promise);
    this.#track.compareWith(others);
    if (others.length === this.all.length) return Effect.void;
    return noVerdict(`two runs with no error made ${this.all.length} and ${others.length} promises.`);
  }

  windowAt(run: Run, point: number): Window {
    const { own, isOnTrack } = this.#ofRuns.getOrInsertComputed(run, () => this.#read(run));
    const standard = isOnTrack ? this.undisturbed : run;
    const promises = this.madeIn(standard);
    const count = countAt(own, point);
    return { run: standard, from: promises[count - 1]?.point ?? 0, to: promises[count]?.point ?? standard.end };
  }

  madeIn(run: Run): ReadonlyArray<Promised> {
    return this.#ofRuns.getOrInsertComputed(run, () => this.#read(run)).own;
  }

  /** The point of a run's last promise before its end, or 0. */
  lastSaidIn(run: Run): number {
    return this.madeIn(run).findLast(({ isEnd }) => !isEnd)?.point ?? 0;
  }

  /** Equal for equal windows. */
  keyOf({ run, from, to }: Window): string {
    return `${this.#strayNumbers.get(run) ?? 0} ${from} ${to}`;
  }

  #read(run: Run) {
    if (run === this.undisturbed) return { own: this.all, isOnTrack: true };
    const own = promisesIn(run.recording, this.#plan.promise);
    const isOnTrack = this.#track.isFollowedBy(run.recording, own);
    if (!isOnTrack) this.#strayNumbers.set(run, ++this.#strayCount);
    return { own, isOnTrack };
  }
}
