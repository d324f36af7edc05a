import type * as Effect from "effect/Effect";
import type { Problem } from "../../support/problem.ts";
import type { Run } from "../runner.ts";
import type { Crash } from "../states/crash.ts";
import type { Tree } from "../states/trees.ts";

/** One state of a run. */
export interface State {
  readonly run: Run;
  readonly crash: Crash;
  /** Can be put into the mount only until the run's `trees` have built another, as they may during any task. */
  readonly tree: Tree;
}

export const stateOf = (run: Run, crash: Crash): State => ({ run, crash, tree: run.trees.build(crash) });

/** What a judge has to say of a search that has found no bug. */
export interface Reservations {
  /** Why that is no verdict. */
  readonly problem?: string | undefined;
  readonly notes: ReadonlyArray<string>;
}

/** Tells good states from bad ones: by the user's check, by the user's dump, or by the files themselves. */
export interface Judge {
  /** Whether a script has timed out. It may still be changing the mount, so no later state could be trusted. */
  readonly hasHung: boolean;
  /** Learns from the undisturbed run, before anything else. Fails if that cannot be judged. */
  calibrate(run: Run): Effect.Effect<void, Problem>;
  /** For a judge that holds other runs to the undisturbed one: fails unless a second such run ends as the first. */
  requireRepeatedBy?(run: Run): Effect.Effect<void, Problem>;
  /** Stands for all that a verdict depends on, beside the tree. */
  contextOf(run: Run, point: number): string;
  /** What is wrong with a state, or nothing if it is good. */
  complaintOf(state: State): Effect.Effect<string | undefined>;
  /** Adds to the complaint about a state that is to be reported. Fails if that turns out not to be sound. */
  explain?(state: State, complaint: string): Effect.Effect<string, Problem>;
  reservations(): Effect.Effect<Reservations, Problem>;
}
