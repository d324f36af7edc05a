import * as Effect from "effect/Effect";
import type { Problem } from "../support/problem.ts";
import type { MakeJudge } from "./judges/choose.ts";
import { type Judge, type State, stateOf } from "./judges/judge.ts";
import { pause } from "./pause.ts";
import type { Run } from "./runner.ts";
import { type Crash, killAt } from "./states/crash.ts";

/** Asks the judge about states, and only once about each. */
export class Verdicts {
  readonly #makeJudge: MakeJudge;
  readonly #complaints = new Map<string, string | undefined>();
  #judge: Judge | undefined = undefined;

  constructor(makeJudge: MakeJudge) {
    this.#makeJudge = makeJudge;
  }

  get judge(): Judge {
    if (this.#judge === undefined) throw new Error("there is no judge before the workload has run");
    return this.#judge;
  }

  /** How many different states have been judged. */
  get count(): number {
    return this.#complaints.size;
  }

  get hasHung(): boolean {
    return this.#judge?.hasHung ?? false;
  }

  /** Starts afresh from an undisturbed run. Fails if that cannot be judged. */
  readonly calibrate = Effect.fnUntraced({ self: this as Verdicts }, function* (run: Run): Effect.fn.Return<
    void,
    Problem
  > {
    this.#complaints.clear();
    this.#judge = yield* this.#makeJudge(run);
    yield* this.#judge.calibrate(run);
    yield* this.on(run, killAt(run.end));
  });

  /** Equal for two states that the judge cannot tell apart. */
  keyOf({ run, crash, tree }: State): string {
    return `${tree.fingerprint} ${this.judge.contextOf(run, crash.point)}`;
  }

  has(key: string): boolean {
    return this.#complaints.has(key);
  }

  /** What is wrong with a state that has been judged, or nothing if it is good. */
  complaintFor(key: string): string | undefined {
    return this.#complaints.get(key);
  }

  /** What is wrong with the state that a crash leaves, or nothing if it is good. */
  readonly on = Effect.fnUntraced({ self: this as Verdicts }, function* (run: Run, crash: Crash) {
    yield* pause;
    const state = stateOf(run, crash);
    const key = this.keyOf(state);
    if (!this.has(key)) this.#complaints.set(key, yield* this.judge.complaintOf(state));
    return this.complaintFor(key);
  });
}
