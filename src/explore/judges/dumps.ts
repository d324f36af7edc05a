import * as Effect from "effect/Effect";
import type { RunResult } from "../../control/exploring.ts";
import { pause } from "../pause.ts";
import type { Perform, Run } from "../runner.ts";
import { killAt } from "../states/crash.ts";
import type { Stage } from "../states/stage.ts";
import type { State } from "./judge.ts";
import type { Window } from "./promises.ts";

/** The digests that a run's dump has given with nothing lost, as far as they are known. */
class KnownDigests {
  readonly byPoint = new Map<number, string | undefined>();
  readonly pointsOf = new Map<string | undefined, Array<number>>();
}

/** The state at a point with nothing lost. Its tree stays valid while those of crashes are built. */
export const killStateOf = (run: Run, point: number): State => {
  const crash = killAt(point);
  return { run, crash, tree: run.killTrees.build(crash) };
};

/** Runs the user's dump, and remembers what it gave in each tree. A dump that has failed has no digest. */
export class Dumps {
  hasHung = false;
  readonly #stage: Stage;
  readonly #perform: Perform;
  readonly #byTree = new Map<bigint, RunResult>();
  readonly #known = new WeakMap<Run, KnownDigests>();

  constructor(stage: Stage, perform: Perform) {
    this.#stage = stage;
    this.#perform = perform;
  }

  get digests(): ReadonlySet<string | undefined> {
    return new Set(this.#byTree.values().map(({ digest }) => digest));
  }

  /** Runs it, even if it has run in that tree before. */
  readonly runIn = Effect.fnUntraced({ self: this as Dumps }, function* (state: State, purpose?: "keep" | "compare") {
    yield* this.#stage.show(state.tree, state.run.origin);
    const result = yield* this.#perform({ kind: "dump", purpose });
    this.hasHung ||= result.result === "timed out";
    return result;
  });

  readonly in = Effect.fnUntraced({ self: this as Dumps }, function* (state: State) {
    const { run, crash, tree } = state;
    const result = this.#byTree.get(tree.fingerprint) ?? (yield* this.runIn(state));
    this.#byTree.set(tree.fingerprint, result);
    const { byPoint, pointsOf } = this.#knownOf(run);
    if (crash.lost.size === 0 && crash.tear === undefined && !byPoint.has(crash.point)) {
      byPoint.set(crash.point, result.digest);
      pointsOf.getOrInsert(result.digest, []).push(crash.point);
    }
    return result;
  });

  /** The digest at a point with nothing lost. */
  readonly at = Effect.fnUntraced({ self: this as Dumps }, function* (run: Run, point: number) {
    const { byPoint } = this.#knownOf(run);
    if (byPoint.has(point) || this.hasHung) return byPoint.get(point);
    yield* pause;
    return (yield* this.in(killStateOf(run, point))).digest;
  });

  /** Whether some point of a window has this digest. The `likely` points are tried first, since each may cost a run. */
  readonly isWithin = Effect.fnUntraced(
    { self: this as Dumps },
    function* ({ run, from, to }: Window, digest: string | undefined, likely: ReadonlyArray<number>) {
      const known = this.#knownOf(run).pointsOf.get(digest);
      if (known?.some((point) => point >= from && point <= to)) return true;
      for (const point of likely) if ((yield* this.at(run, point)) === digest) return true;
      for (const { index, changes } of run.recording.steps.slice(from, to)) {
        if (changes.length > 0 && (yield* this.at(run, index + 1)) === digest) return true;
      }
      return false;
    },
  );

  #knownOf(run: Run): KnownDigests {
    return this.#known.getOrInsertComputed(run, () => new KnownDigests());
  }
}
