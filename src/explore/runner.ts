import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import type { Order, Plan, RunResult } from "../control/exploring.ts";
import type { Disk } from "../faults/disk.ts";
import type { Interceptor, Session } from "../server/session.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import type { Doorbell } from "../support/doorbell.ts";
import type { Problem } from "../support/problem.ts";
import { formatBytes } from "../support/text.ts";
import { noVerdict, timeLimitOf } from "./no-verdict.ts";
import { LiveRecording } from "./record/live-recording.ts";
import { dropCachedPages } from "./record/mapped-files.ts";
import type { Output } from "./record/output.ts";
import type { Recording } from "./record/record.ts";
import { Recorder } from "./record/recorder.ts";
import { Baseline } from "./states/baseline.ts";
import { killAt } from "./states/crash.ts";
import { Model } from "./states/model.ts";
import type { Stage } from "./states/stage.ts";
import { type Tree, Trees } from "./states/trees.ts";

/** Has the client run the workload or the check, and waits for the result. */
export type Perform = (order: Order) => Effect.Effect<RunResult>;

/** One run of the workload, and the means to build its states. */
export interface Run {
  readonly result: RunResult;
  readonly recording: Recording;
  readonly model: Model;
  readonly trees: Trees;
  /** For the states in which nothing is lost. They keep their own place in the record. */
  readonly killTrees: Trees;
  /** The tree from before the workload. */
  readonly origin: Tree;
  /** The point after the last step. */
  readonly end: number;
}

/** Fails if a run shows that the workload cannot be judged. */
type Vet = (run: Run) => Effect.Effect<void, Problem>;

export interface RunnerParts {
  readonly plan: Plan;
  readonly session: Session;
  readonly disk: Disk;
  readonly stage: Stage;
  readonly doorbell: Doorbell;
  readonly perform: Perform;
  readonly output: Output;
}

const released = <A extends { release(): void }>(make: () => A): Effect.Effect<A, never, Scope.Scope> =>
  Effect.acquireRelease(Effect.sync(make), (made) => Effect.sync(() => made.release()));

/** Runs the workload and records it, always from the tree that the exploration began with. */
export class Runner {
  readonly #parts: RunnerParts;
  #recording: LiveRecording | undefined = undefined;
  #isWatched = true;
  #hasRun = false;

  constructor(parts: RunnerParts) {
    this.#parts = parts;
  }

  /** Set while the workload runs. */
  get recording(): LiveRecording | undefined {
    return this.#recording;
  }

  /** Whether watching has been given up, because the workload has failed under it. */
  get hasStoppedWatching(): boolean {
    return !this.#isWatched;
  }

  /** `outer` sees each request before the recorder does. The end of the scope puts the first tree back. */
  readonly run = Effect.fnUntraced({ self: this as Runner }, function* (outer?: Interceptor): Effect.fn.Return<
    Run,
    Problem,
    Scope.Scope
  > {
    const { plan, session, stage } = this.#parts;
    const { fs } = session;
    yield* stage.reset();
    const recorder = yield* released(() => new Recorder(fs));
    const { result, recording } = yield* this.#record(recorder, outer);
    if (recorder.isOverfull) {
      const limit = formatBytes(fs.space.historyLimit * BLOCK_SIZE);
      return yield* noVerdict(`the record of the workload has outgrown the snapshot memory of ${limit}.`, {
        remedy: "Explore a smaller workload. On a mount of your own, you can also raise --snapshot-size.",
        inTest: { remedy: "Explore a smaller workload, or mount with a larger `snapshotSize`." },
      });
    }
    const model = new Model(plan.model, recording);
    const baseline = yield* released(() => new Baseline(fs, recording, plan.judge === "files"));
    const trees = yield* released(() => new Trees(fs.store, baseline, model));
    const killTrees = yield* released(() => new Trees(fs.store, baseline, new Model("kill", recording)));
    // These trees stay at the first point, so that their one tree stays valid.
    const origin = (yield* released(() => new Trees(fs.store, baseline, model))).build(killAt(0));
    yield* Effect.addFinalizer(() => stage.reset());
    return { result, recording, model, trees, killTrees, origin, end: recording.steps.length };
  });

  /**
   * Runs the workload with nothing done to it, so it must succeed, and so must `vet`. An ordinary user can watch it only
   * under `no_new_privs`, which stops `sudo`, and a watched process can have no seccomp listener of its own. So a run that
   * fails is undone, and made again unwatched.
   */
  readonly runUndisturbed = Effect.fnUntraced(
    { self: this as Runner },
    function* (vet: Vet, makeOuter?: () => Interceptor): Effect.fn.Return<Run, Problem, Scope.Scope> {
      const scope = yield* Scope.fork(yield* Effect.scope);
      const run = yield* Scope.provide(this.run(makeOuter?.()), scope);
      const vetted = yield* Effect.result(Effect.andThen(this.#requireSuccess(run), () => vet(run)));
      if (vetted._tag === "Success") return run;
      const { watching, result } = run.result;
      const isSuspect = watching === "fully" ? result === "failed" : watching !== undefined && result !== "timed out";
      if (!isSuspect) return yield* vetted.failure;
      yield* Scope.close(scope, Exit.void);
      this.#isWatched = false;
      return yield* this.runUndisturbed(vet, makeOuter);
    },
  ) as (vet: Vet, makeOuter?: () => Interceptor) => Effect.Effect<Run, Problem, Scope.Scope>;

  #requireSuccess({ result: { result, output } }: Run): Effect.Effect<void, Problem> {
    if (result === "passed") return Effect.void;
    const what = result === "failed" ? "fails" : `timed out: it did not end within ${timeLimitOf(this.#parts.plan)},`;
    return noVerdict(`the workload ${what} with no crash or error.`, { output });
  }

  /** Has the client run the workload, and then undoes what it has done. */
  readonly #record = Effect.fnUntraced(
    { self: this as Runner },
    function* (recorder: Recorder, outer: Interceptor | undefined) {
      const { plan, session, disk, stage, doorbell, perform, output } = this.#parts;
      if (!this.#hasRun) yield* dropCachedPages(session);
      this.#hasRun = true;
      // Only a crash can come between an answer and its sync, and only output can be late.
      const isOutputJudged = plan.outputPath !== undefined && (plan.judge === "check" || plan.promise !== undefined);
      const holdsSyncs = plan.kind === "crashes" && plan.model !== "kill" && isOutputJudged;
      const live = new LiveRecording(session, disk, recorder, output.take, holdsSyncs);
      const interceptors = [live.interceptor, outer].filter((each) => each !== undefined);
      const start = (): NodeJS.Timeout => {
        // What is left over is from children of the last workload.
        output.take();
        for (const each of interceptors) session.addInterceptor(each);
        this.#recording = live;
        // A workload that only prints would otherwise fill the pipe. A timer fires only while the event loop turns.
        doorbell.ring();
        return setInterval(() => live.takeOutput(), 1);
      };
      const stopRecording = (): void => {
        for (const each of interceptors) session.removeInterceptor(each);
        this.#recording = undefined;
      };
      yield* Effect.acquireRelease(Effect.sync(start), (timer) =>
        Effect.sync(() => {
          clearInterval(timer);
          doorbell.jobDone();
          stopRecording();
        }),
      );
      const result = yield* perform({ kind: "workload", isWatched: this.#isWatched, terminal: output.terminal });
      yield* live.catchUp();
      if (plan.durable && result.result === "passed") recorder.add({ op: "exit", path: "" });
      const recording = yield* stage.undo(() => {
        stopRecording();
        return recorder.finish();
      });
      return { result, recording };
    },
    Effect.scoped,
  );
}
