import * as Effect from "effect/Effect";
import type { Plan } from "../control/exploring.ts";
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
}

const GOOD: Verdict = { isGood: true, output: "" };

/** Runs the check in the states that it is asked about, and only once in each. */
export class Verdicts {
  readonly #plan: Plan;
  readonly #stage: Stage;
  readonly #perform: Perform;
  readonly #known = new Map<string, Verdict>();
  /** Stands for the text of each run's output and marks. */
  readonly #texts = new WeakMap<Recording, string>();
  /** The run whose output the client has. */
  #sent: Recording | undefined = undefined;
  #hasHung = false;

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

  readonly on = Effect.fnUntraced({ self: this as Verdicts }, function* (run: Run, crash: Crash) {
    yield* pause;
    const tree = run.trees.build(crash);
    const key = this.keyOf(run, crash, tree);
    const known = this.#known.get(key);
    if (known !== undefined) return known;
    yield* this.#stage.show(tree, run.origin);
    const verdict = yield* this.#check(run.recording, crash.point);
    this.#known.set(key, verdict);
    return verdict;
  });

  /** Fails if the check does in a state that no crash or error has had a part in. */
  requireGood(run: Run, point: number, when: string): Effect.Effect<void, Problem> {
    return Effect.flatMap(this.on(run, killAt(point)), ({ isGood, output }) =>
      isGood
        ? Effect.void
        : noVerdict(`the check already fails ${when}, with no crash or error, so it cannot judge one.`, { output }),
    );
  }

  readonly #check = Effect.fnUntraced(
    { self: this as Verdicts },
    function* (recording: Recording, point: number): Effect.fn.Return<Verdict> {
      const { printed = 0, marked = 0 } = stepBefore(recording, point) ?? {};
      const unsent = this.#sent === recording ? undefined : recording.output.toString("base64");
      this.#sent = recording;
      const { result, output } = yield* this.#perform({ kind: "check", output: unsent, printed, marked });
      if (result !== "timed out") return result === "passed" ? GOOD : { isGood: false, output };
      this.#hasHung = true;
      const hang = `The check timed out: it did not end within ${timeLimitOf(this.#plan)}.`;
      return { isGood: false, output: `${hang}\n${output}` };
    },
  );
}
