import * as Effect from "effect/Effect";
import type { Plan, RunResult } from "../../control/exploring.ts";
import { noVerdict, timeLimitOf } from "../no-verdict.ts";
import { type Recording, stepBefore } from "../record/record.ts";
import type { Perform, Run } from "../runner.ts";
import { killAt } from "../states/crash.ts";
import type { Stage } from "../states/stage.ts";
import { type Judge, type Reservations, type State, stateOf } from "./judge.ts";

const IGNORED_FALSE_NOTE =
  "The check returned false in some states, which counted as passing: it did not return true both before and after " +
  "the workload. Have it throw.";

/** Runs the user's check, which sees the tree and what had been printed or marked. */
export class CheckJudge implements Judge {
  hasHung = false;
  readonly #plan: Plan;
  readonly #stage: Stage;
  readonly #perform: Perform;
  /** The results before and after the undisturbed run, which the search meets again. */
  readonly #calibrated = new Map<string, RunResult>();
  /** Stands for the text of each run's output and marks. */
  readonly #texts = new WeakMap<Recording, string>();
  readonly #returned = new Set<boolean | undefined>();
  /** The run whose output the client has. */
  #sent: Recording | undefined = undefined;
  /** Whether the check is one that returns false for a bad state. */
  #isPredicate = false;

  constructor(plan: Plan, stage: Stage, perform: Perform) {
    this.#plan = plan;
    this.#stage = stage;
    this.#perform = perform;
  }

  /**
   * The check must pass after the whole workload and, for crashes, before it. No crash or error has had a part in those
   * states. If it returns true in both, then false means that it has failed.
   */
  readonly calibrate = Effect.fnUntraced({ self: this as CheckJudge }, function* (run: Run) {
    const after = yield* this.#calibrateAt(run, run.end);
    yield* this.#requireGood(after, "after the whole workload");
    if (this.#plan.kind === "errors" && after.returned !== true) return;
    const before = yield* this.#calibrateAt(run, 0);
    if (this.#plan.kind === "crashes") yield* this.#requireGood(before, "before the workload");
    this.#isPredicate = after.returned === true && before.returned === true;
  });

  contextOf({ recording }: Run, point: number): string {
    const { printed = 0, marked = 0 } = stepBefore(recording, point) ?? {};
    const text = this.#texts.getOrInsertComputed(recording, ({ output, steps }) => {
      const marks = steps.flatMap(({ op, path }) => (op === "mark" ? path : []));
      return `${Bun.hash(output)} ${Bun.hash(JSON.stringify(marks))}`;
    });
    return `${printed} ${marked} ${text}`;
  }

  complaintOf(state: State): Effect.Effect<string | undefined> {
    return Effect.map(this.#resultIn(state), (result) => this.#complaintFor(result));
  }

  reservations(): Effect.Effect<Reservations> {
    const hasIgnoredFalse = !this.#isPredicate && this.#returned.has(true) && this.#returned.has(false);
    return Effect.succeed({ notes: hasIgnoredFalse ? [IGNORED_FALSE_NOTE] : [] });
  }

  #complaintFor({ result, output, returned }: RunResult): string | undefined {
    if (result === "timed out") {
      return `The check timed out: it did not end within ${timeLimitOf(this.#plan)}.\n${output}`;
    }
    if (this.#isPredicate && returned === false) return "The check returned false.";
    return result === "passed" ? undefined : output;
  }

  #requireGood(result: RunResult, when: string) {
    const output = this.#complaintFor(result);
    if (output === undefined) return Effect.void;
    return noVerdict(`the check already fails ${when}, with no crash or error, so it cannot judge one.`, { output });
  }

  #keyOf({ run, crash, tree }: State): string {
    return `${tree.fingerprint} ${this.contextOf(run, crash.point)}`;
  }

  #calibrateAt(run: Run, point: number): Effect.Effect<RunResult> {
    const state = stateOf(run, killAt(point));
    return Effect.tap(this.#resultIn(state), (result) =>
      Effect.sync(() => this.#calibrated.set(this.#keyOf(state), result)),
    );
  }

  readonly #resultIn = Effect.fnUntraced({ self: this as CheckJudge }, function* (state: State) {
    const known = this.#calibrated.get(this.#keyOf(state));
    if (known !== undefined) return known;
    const { recording, origin } = state.run;
    yield* this.#stage.show(state.tree, origin);
    const { printed = 0, marked = 0 } = stepBefore(recording, state.crash.point) ?? {};
    const unsent = this.#sent === recording ? undefined : recording.output.toString("base64");
    this.#sent = recording;
    const result = yield* this.#perform({ kind: "check", output: unsent, printed, marked });
    this.hasHung ||= result.result === "timed out";
    this.#returned.add(result.returned);
    return result;
  });
}
