import * as Effect from "effect/Effect";
import type { Finding, ModelName } from "../../control/exploring.ts";
import type { Snapshots } from "../../fs/history/snapshots.ts";
import { stateOf } from "../judges/judge.ts";
import type { Run } from "../runner.ts";
import type { Crash } from "../states/crash.ts";
import type { Stage } from "../states/stage.ts";
import type { Verdicts } from "../verdicts.ts";
import { callsOf } from "./calls.ts";
import { isWider, type Reach } from "./reach.ts";
import type { BugKind } from "./remedies.ts";

/** A search ends when it has found this many. Each keeps a state for `--replay`. */
export const MOST_FINDINGS = 20;

/** A bad state, and the bug that it shows. */
export interface Failing {
  readonly bug: BugKind;
  readonly run: Run;
  readonly crash: Crash;
  readonly output: string;
  readonly reach: Reach;
  readonly isAfterCrash: boolean;
}

interface Entry {
  readonly finding: Finding;
  readonly reach: Reach;
  /** The index of the call that was made to fail, or -1. */
  readonly failedAt: number;
  readonly point: number;
}

const modelsOf = ({ model }: Run, reach: Reach): ReadonlyArray<ModelName> => {
  if (model.name === "kill") return ["kill", "linux", "posix"];
  return reach === "posix" ? ["posix"] : ["linux", "posix"];
};

/** Groups failing states by their bug, and keeps one state of each. */
export class Findings {
  readonly #stage: Stage;
  readonly #verdicts: Verdicts;
  readonly #replays: Snapshots;
  readonly #byKey = new Map<string, Entry>();
  readonly #new: Array<Finding> = [];
  readonly #unkept = new Set<string>();

  /** `replays` gets the state of each finding, under its id. */
  constructor(stage: Stage, verdicts: Verdicts, replays: Snapshots) {
    this.#verdicts = verdicts;
    this.#stage = stage;
    this.#replays = replays;
  }

  /** In the order of their errors in the workload, and then of their crashes. */
  get all(): ReadonlyArray<Finding> {
    return [...this.#byKey.values()]
      .sort((a, b) => a.failedAt - b.failedAt || a.point - b.point)
      .map(({ finding }) => finding);
  }

  get count(): number {
    return this.#byKey.size;
  }

  /** The ids of those whose state there was no memory to keep. */
  get unkept(): ReadonlyArray<string> {
    return [...this.#unkept];
  }

  /** Those that have been added since the last time. */
  takeNew(): ReadonlyArray<Finding> {
    return this.#new.splice(0);
  }

  /** A bug is reported once. A state that more filesystems can leave replaces one that fewer can. */
  wouldReport(key: string, reach: Reach): boolean {
    const known = this.#byKey.get(key);
    return known === undefined || isWider(reach, known.reach);
  }

  readonly add = Effect.fnUntraced({ self: this as Findings }, function* (failing: Failing) {
    const { bug, run, crash, reach, isAfterCrash } = failing;
    if (!this.wouldReport(bug.key, reach)) return;
    const output = yield* this.#verdicts.judge.explain?.(stateOf(run, crash), failing.output) ??
      Effect.succeed(failing.output);
    const id = this.#idFor(bug.key);
    const calls = callsOf(run.recording, crash);
    const models = modelsOf(run, reach);
    const finding = { id, output, models, needsBtrfs: reach === "linux", calls, isAfterCrash, remedy: bug.remedy };
    const failedAt = run.recording.steps.findIndex(({ failure }) => failure !== undefined);
    this.#byKey.set(bug.key, { finding, reach, failedAt, point: crash.point });
    this.#new.push(finding);
    yield* this.#stage.show(run.trees.build(crash), run.origin, () => {
      this.#replays.delete(id);
      if (this.#replays.take(id)._tag === "Failure") this.#unkept.add(id);
    });
  });

  /** The same bug gets the same id in the next search. */
  #idFor(key: string): string {
    const hash = BigInt(Bun.hash(key)).toString(16).padStart(16, "0");
    const short = hash.slice(0, 4);
    const isTaken = this.#byKey.values().some(({ finding }) => finding.id === short);
    return this.#byKey.get(key)?.finding.id ?? (isTaken ? hash : short);
  }
}
