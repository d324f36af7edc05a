import * as Effect from "effect/Effect";
import type { Difference, Plan, RunResult } from "../../control/exploring.ts";
import type { Problem } from "../../support/problem.ts";
import { noVerdict, optionName, timeLimitOf } from "../no-verdict.ts";
import type { Run } from "../runner.ts";
import { damagedSteps } from "../states/crash.ts";
import { type Dumps, killStateOf } from "./dumps.ts";
import type { Judge, State } from "./judge.ts";
import type { Promised } from "./promised-lines.ts";
import type { Promises, Window } from "./promises.ts";

const UNSTEADY = {
  message: "the dump differs between two runs on one state, so it cannot be compared.",
  remedy: "Have it give only the data, in a fixed order, with no time or process id.",
};

const UNREPEATED = {
  message: "the dump differs between two runs of the workload with no error, so it cannot judge one with an error.",
  remedy: "Leave times and random values out of the dump.",
};

const HUNG = "the dump timed out in a state with nothing lost.";

const SAME_NOTE = "The dump was the same in every state, so it has shown only that it succeeds.";

const idleNote = ({ text }: Promised): string =>
  `The data at the promise ${JSON.stringify(text.slice(0, 60))} is as it was before. ` +
  "If that promised a change, the change never reached the files, and is lost even with no crash.";

/** Holds the user's dump in each state to what it gives in the run itself, with nothing lost. */
export class DumpJudge implements Judge {
  readonly #plan: Plan;
  readonly #dumps: Dumps;
  readonly #promises: Promises;
  #hasAcceptedBetween = false;

  constructor(plan: Plan, dumps: Dumps, promises: Promises) {
    this.#plan = plan;
    this.#dumps = dumps;
    this.#promises = promises;
  }

  get hasHung(): boolean {
    return this.#dumps.hasHung;
  }

  readonly calibrate = Effect.fnUntraced({ self: this as DumpJudge }, function* (run: Run) {
    yield* this.#requireGood(killStateOf(run, run.end), "after the whole workload");
    yield* this.#requireGood(killStateOf(run, 0), "before the workload");
  });

  readonly requireRepeatedBy = Effect.fnUntraced({ self: this as DumpJudge }, function* (again: Run) {
    const { undisturbed } = this.#promises;
    yield* this.#promises.requireRepeatedBy(again);
    const first = yield* this.#dumps.at(undisturbed, undisturbed.end);
    const second = yield* this.#dumps.at(again, again.end);
    if (first === second) return;
    yield* this.#dumps.runIn(killStateOf(again, again.end), "keep");
    const { difference } = yield* this.#dumps.runIn(killStateOf(undisturbed, undisturbed.end), "compare");
    return yield* noVerdict(UNREPEATED.message, { ...UNREPEATED, output: difference?.text ?? "" });
  });

  contextOf(run: Run, point: number): string {
    return this.#promises.keyOf(this.#promises.windowAt(run, point));
  }

  readonly complaintOf = Effect.fnUntraced({ self: this as DumpJudge }, function* (state: State) {
    const result = yield* this.#dumps.in(state);
    if (result.result !== "passed") return this.#failureOf(result);
    const window = this.#promises.windowAt(state.run, state.crash.point);
    for (const point of [window.from, window.to]) {
      if ((yield* this.#dumps.at(window.run, point)) === result.digest) return undefined;
    }
    const isBetween =
      !this.#plan.atomic && (yield* this.#dumps.isWithin(window, result.digest, nearest(state, window)));
    this.#hasAcceptedBetween ||= isBetween;
    // After a hang the allowed dumps are not known.
    return isBetween || this.hasHung ? undefined : this.#mismatchIn(window);
  });

  /** Adds the difference from the nearest allowed dump. Those dumps are made again, which shows that they are steady. */
  readonly explain = Effect.fnUntraced({ self: this as DumpJudge }, function* (state: State, complaint: string) {
    if (this.hasHung) return complaint;
    const { digest } = yield* this.#again(state, "keep");
    if (digest === undefined) return complaint;
    const window = this.#promises.windowAt(state.run, state.crash.point);
    const tried = new Set<string | undefined>([undefined]);
    let best: Difference | undefined;
    for (const point of [window.from, window.to, ...(this.#plan.atomic ? [] : nearest(state, window))]) {
      const allowed = yield* this.#dumps.at(window.run, point);
      if (tried.has(allowed)) continue;
      tried.add(allowed);
      const { difference } = yield* this.#again(killStateOf(window.run, point), "compare");
      if (best === undefined || (difference !== undefined && difference.size < best.size)) best = difference;
    }
    return `${complaint}\n${best?.text ?? ""}`.trim();
  });

  readonly reservations = Effect.fnUntraced({ self: this as DumpJudge }, function* () {
    const { idle, changesLater } = yield* this.#firstIdlePromise();
    const doubt = idle && changesLater ? this.#promises.doubtOn(idle) : undefined;
    const { digests } = this.#dumps;
    const isEmpty = digests.size === 1 && digests.has("");
    const empty = `the dump gave nothing, in any state. Have it give the data, or use ${optionName(this.#plan, "check")}.`;
    const notes = [...this.#promises.notes];
    if (idle !== undefined && !idle.isEnd) notes.push(idleNote(idle));
    if (digests.size === 1 && !isEmpty) notes.push(SAME_NOTE);
    if (this.#hasAcceptedBetween) {
      const atomic = optionName(this.#plan, "atomic");
      notes.push(
        `Some states had a version of the data from in between, which passed. To refuse those, add ${atomic}.`,
      );
    }
    return { problem: this.hasHung ? HUNG : isEmpty ? empty : doubt, notes };
  });

  /** Finds a promise at which the data is as at the one before. Each costs a run, so the limit on states holds here too. */
  readonly #firstIdlePromise = Effect.fnUntraced({ self: this as DumpJudge }, function* () {
    const { undisturbed, all } = this.#promises;
    let before = yield* this.#dumps.at(undisturbed, 0);
    let idle: Promised | undefined;
    for (const promise of [...all.slice(0, this.#plan.maxStates), { point: undisturbed.end, text: "", isEnd: true }]) {
      const digest = yield* this.#dumps.at(undisturbed, promise.point);
      if (digest !== before && idle !== undefined) return { idle, changesLater: true };
      if (digest === before) idle ??= promise;
      before = digest;
    }
    return { idle, changesLater: false };
  });

  #failureOf({ result, output }: RunResult): string {
    const title = result === "failed" ? "The dump fails" : `The dump did not end within ${timeLimitOf(this.#plan)}`;
    return `${title}\n${output}`.trim();
  }

  #mismatchIn({ from }: Window): string {
    if (from > 0) return "The data is not what was promised";
    return this.#plan.atomic ? "The data is neither old nor new" : "The data is like none that the run had";
  }

  readonly #requireGood = Effect.fnUntraced({ self: this as DumpJudge }, function* (state: State, when: string) {
    const { result, output } = yield* this.#dumps.in(state);
    if (result !== "passed") {
      const what = result === "failed" ? "already fails" : "times out";
      const remedy = state.crash.point === 0 ? "If there is no data yet, let it give none and succeed." : undefined;
      return yield* noVerdict(`the dump ${what} ${when}, with no crash or error.`, { output, remedy });
    }
    yield* this.#again(state);
  });

  /** Runs the dump in a state where it has run, and fails unless it gives the same. */
  #again(state: State, purpose?: "keep" | "compare"): Effect.Effect<RunResult, Problem> {
    return Effect.flatMap(Effect.all([this.#dumps.in(state), this.#dumps.runIn(state, purpose)]), ([first, second]) =>
      first.digest === second.digest ? Effect.succeed(second) : noVerdict(UNSTEADY.message, UNSTEADY),
    );
  }
}

/** The points of a window that a state is most likely to look like: before its first loss, and at its crash. */
const nearest = ({ crash }: State, { from, to }: Window): ReadonlyArray<number> => {
  const [firstLoss] = damagedSteps(crash);
  return [firstLoss?.index ?? crash.point, crash.point].map((point) => Math.max(from, Math.min(point, to)));
};
