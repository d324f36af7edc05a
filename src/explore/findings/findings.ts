import * as Effect from "effect/Effect";
import type { Finding, ModelName } from "../../control/exploring.ts";
import type { Snapshots } from "../../fs/history/snapshots.ts";
import type { Run } from "../runner.ts";
import type { Crash } from "../states/crash.ts";
import type { Stage } from "../states/stage.ts";
import { callsOf } from "./calls.ts";
import type { BugKind } from "./remedies.ts";

/** A search ends when it has found this many. Each keeps a state for `--replay`. */
export const MOST_FINDINGS = 20;

/** A bad state, and the bug that it shows. */
export interface Failing {
  readonly bug: BugKind;
  readonly run: Run;
  readonly crash: Crash;
  readonly output: string;
  /** Whether the model `linux` allows the state. If not, only `posix` does. */
  readonly isOnLinux: boolean;
  readonly isAfterCrash: boolean;
}

/** Groups failing states by their bug, and keeps one state of each. */
export class Findings {
  readonly #stage: Stage;
  readonly #replays: Snapshots;
  readonly #byKey = new Map<string, Finding>();
  readonly #unkept = new Set<string>();

  /** `replays` gets the state of each finding, under its id. */
  constructor(stage: Stage, replays: Snapshots) {
    this.#stage = stage;
    this.#replays = replays;
  }

  get all(): ReadonlyArray<Finding> {
    return [...this.#byKey.values()];
  }

  get count(): number {
    return this.#byKey.size;
  }

  /** The ids of those whose state there was no memory to keep. */
  get unkept(): ReadonlyArray<string> {
    return [...this.#unkept];
  }

  /** A bug is reported once. A state that Linux can leave replaces one that only POSIX allows. */
  wouldReport(key: string, isOnLinux: boolean): boolean {
    const known = this.#byKey.get(key);
    return known === undefined || (isOnLinux && !known.models.includes("linux"));
  }

  add({ bug, run, crash, output, isOnLinux, isAfterCrash }: Failing): Effect.Effect<void> {
    if (!this.wouldReport(bug.key, isOnLinux)) return Effect.void;
    const id = this.#idFor(bug.key);
    const models: ReadonlyArray<ModelName> = isOnLinux ? ["linux", "posix"] : ["posix"];
    const calls = callsOf(run.recording, crash);
    this.#byKey.set(bug.key, { id, output, models, calls, isAfterCrash, remedy: bug.remedy });
    return this.#stage.show(run.trees.build(crash), run.origin, () => {
      this.#replays.delete(id);
      if (this.#replays.take(id)._tag === "Failure") this.#unkept.add(id);
    });
  }

  /** The same bug gets the same id in the next search. */
  #idFor(key: string): string {
    const hash = BigInt(Bun.hash(key)).toString(16).padStart(16, "0");
    const short = hash.slice(0, 4);
    const isTaken = this.#byKey.values().some(({ id }) => id === short);
    return this.#byKey.get(key)?.id ?? (isTaken ? hash : short);
  }
}
