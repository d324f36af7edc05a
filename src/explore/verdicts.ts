import * as Effect from "effect/Effect";
import type { Plan, RunResult } from "../control/exploring.ts";
import type { Problem } from "../support/problem.ts";
import { noVerdict, timeLimitOf } from "./no-verdict.ts";
import { pause } from "./pause.ts";
import { type Recording, stepBefore } from "./record/record.ts";
import type { Perform, Run } from "./runner.ts";
import { type Crash, killAt } from "./states/crash.ts";
import type { Stage } from "./states/stage.ts";
import type { Tree } from "./states/trees.ts";

export interface Verdict {
  readonly isGood: boolean;
  /** What is wrong with the state. */
  readonly output: string;
  /** Equal for two crashes that leave the same state. */
  readonly key: string;
}

/** Runs the check in the states that it is asked about, and only once in each. */
export class Verdicts {
  readonly #plan: Plan;
  readonly #stage: Stage;
  readonly #perform: Perform;
  readonly #known = new Map<string, RunResult>();
  /** Stands for the text of each run's output and marks. */
  readonly #texts = new WeakMap<Recording, string>();
  /** The run whose output the client has. */
  #sent: Recording | undefined = undefined;
  #hasHung = false;
  /** Whether the check is one that returns false for a bad state. */
  #isPredicate = false;

  constructor(plan: Plan, stage: Stage, perform: Perform) {
    this.#plan = plan;
    this.#stage = stage;
    this.#perform = perform;
  }

  /** How many different states have been judged. */
  get count(): number {
    return this.#known.size;
  }

  /** Whether a check has timed out. It may still be changing the mount, so no later state could be trusted. */
  get hasHung(): boolean {
    return this.#hasHung;
  }

  /** Equal for two crashes that the check cannot tell apart: it sees the tree, and what had been acknowledged. */
  keyOf({ recording }: Run, { point }: Crash, tree: Tree): string {
    const { printed = 0, marked = 0 } = stepBefore(recording, point) ?? {};
    const text = this.#texts.getOrInsertComputed(recording, ({ output, steps }) => {
      const marks = steps.flatMap(({ op, path }) => (op === "mark" ? path : []));
      return `${Bun.hash(output)} ${Bun.hash(JSON.stringify(marks))}`;
    });
    return `${tree.fingerprint} ${printed} ${marked} ${text}`;
  }

  /** Whether the check has returned true in one state and false in another, and that has not been taken as a verdict. */
  get hasIgnoredFalse(): boolean {
    const returned = new Set(this.#known.values().map((result) => result.returned));
    return !this.#isPredicate && returned.has(true) && returned.has(false);
  }

  on(run: Run, crash: Crash): Effect.Effect<Verdict> {
    return Effect.map(this.#resultIn(run, crash), ({ key, result: { result, output, returned } }) => {
      if (result === "timed out") {
        const hang = `The check timed out: it did not end within ${timeLimitOf(this.#plan)}.`;
        return { key, isGood: false, output: `${hang}\n${output}` };
      }
      if (this.#isPredicate && returned === false) return { key, isGood: false, output: "The check returned false." };
      return { key, isGood: result === "passed", output };
    });
  }

  /**
   * Fails unless the check passes after the whole workload and, for crashes, before it. No crash or error has had a part
   * in those states. If it returns true in both, then false means that it has failed.
   */
  readonly calibrate = Effect.fnUntraced({ self: this as Verdicts }, function* (run: Run) {
    this.#known.clear();
    const { result: after } = yield* this.#resultIn(run, killAt(run.end));
    yield* this.#requireGood(run, run.end, "after the whole workload");
    if (this.#plan.kind === "crashes") yield* this.#requireGood(run, 0, "before the workload");
    if (after.returned !== true) return;
    const { result: before } = yield* this.#resultIn(run, killAt(0));
    this.#isPredicate = before.returned === true;
  });

  #requireGood(run: Run, point: number, when: string): Effect.Effect<void, Problem> {
    return Effect.flatMap(this.on(run, killAt(point)), ({ isGood, output }) =>
      isGood
        ? Effect.void
        : noVerdict(`the check already fails ${when}, with no crash or error, so it cannot judge one.`, { output }),
    );
  }

  readonly #resultIn = Effect.fnUntraced({ self: this as Verdicts }, function* (run: Run, crash: Crash) {
    yield* pause;
    const tree = run.trees.build(crash);
    const key = this.keyOf(run, crash, tree);
    const known = this.#known.get(key);
    if (known !== undefined) return { key, result: known };
    yield* this.#stage.show(tree, run.origin);
    const result = yield* this.#check(run.recording, crash.point);
    this.#hasHung ||= result.result === "timed out";
    this.#known.set(key, result.result === "passed" ? { ...result, output: "" } : result);
    return { key, result };
  });

  #check(recording: Recording, point: number): Effect.Effect<RunResult> {
    const { printed = 0, marked = 0 } = stepBefore(recording, point) ?? {};
    const unsent = this.#sent === recording ? undefined : recording.output.toString("base64");
    this.#sent = recording;
    return this.#perform({ kind: "check", output: unsent, printed, marked });
  }
}
