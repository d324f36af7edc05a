import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import type { Finding, Plan, Progress, Report, RunResult, Task } from "../control/exploring.ts";
import type { Faults } from "../faults/faults.ts";
import type { Snapshots } from "../fs/history/snapshots.ts";
import type { Interceptor, Session } from "../server/session.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import type { Doorbell } from "../support/doorbell.ts";
import { Problem } from "../support/problem.ts";
import { formatBytes, formatCount } from "../support/text.ts";
import { Model } from "./model.ts";
import type { Crash } from "./record.ts";
import { Recorder } from "./recorder.ts";
import { Stage } from "./stage.ts";
import { NOTHING_LOST, type Tree, Trees } from "./trees.ts";

/** The search ends when it has found this many causes. Each keeps a state for `--replay`. */
const MOST_FINDINGS = 20;

/** How long the search may compute before it lets the mount and other commands be served, in milliseconds. */
const LONGEST_TURN = 20;

const SYNC_NOTE =
  "Linux does not pass sync(2) or syncfs(2) to FUSE, so they were not seen. " +
  "If the workload relies on them, as `sync` and `sync -f` do, have it call `memfsd sync DIR` or `fs.sync()` too.";

const MAPPING_NOTE = "Stores through a mapping were recorded when the kernel wrote them back, not when they were made.";

/** What a search works with. */
export interface Surroundings {
  readonly session: Session;
  readonly faults: Faults;
  readonly doorbell: Doorbell;
  /** The state of each finding, under its id. */
  readonly replays: Snapshots;
  /** Hands the client a task, and waits for its outcome. */
  readonly perform: (task: Task) => Effect.Effect<RunResult>;
  readonly takeOutput: () => Buffer;
}

/** One run of the workload, and the means to build its states. */
export interface Run {
  readonly outcome: RunResult;
  readonly recording: Recorder;
  readonly model: Model;
  readonly origin: Tree;
  /** A new builder, at the first point. Only while the mount holds the tree from before the workload. */
  readonly makeTrees: Effect.Effect<Trees, never, Scope.Scope>;
}

/** What the searches for crashes and for errors have in common: running, checking each state once, and reporting. */
export class Search {
  readonly plan: Plan;
  /** How much of the search is done, from 0 to 1. */
  share = 0;
  isComplete = true;
  /** Set to end the search without a verdict. */
  problem: string | undefined = undefined;
  readonly notes: Set<string> = new Set();
  /** By their cause. */
  readonly findings: Map<string, Finding> = new Map();
  /** Set while the workload runs. */
  recorder: Recorder | undefined = undefined;
  readonly #around: Surroundings;
  readonly #stage: Stage;
  readonly #verdicts = new Map<string, RunResult>();
  #unsentOutput: string | undefined = undefined;
  /** Stands for the text of the last workload's output and marks. */
  #acknowledgements = "";
  #hasHung = false;
  #turnStart = performance.now();

  static readonly open = (plan: Plan, around: Surroundings): Effect.Effect<Search, never, Scope.Scope> =>
    Effect.acquireRelease(
      around.session.whenQuiet(() => new Search(plan, around)),
      (search) => Effect.map(search.#stage.undo(), () => search.#stage.close()),
    );

  private constructor(plan: Plan, around: Surroundings) {
    this.plan = plan;
    this.#around = around;
    this.#stage = new Stage(around.session, around.faults);
  }

  get session(): Session {
    return this.#around.session;
  }

  get stateCount(): number {
    return this.#verdicts.size;
  }

  /** After a hang, whatever hangs may still be changing the mount. */
  get mustStop(): boolean {
    return this.#hasHung || this.findings.size >= MOST_FINDINGS;
  }

  get timeLimit(): string {
    return `${this.plan.timeout / 1000} s`;
  }

  readonly pause: Effect.Effect<void> = Effect.suspend(() =>
    performance.now() - this.#turnStart < LONGEST_TURN
      ? Effect.void
      : Effect.map(Effect.yieldNow, () => {
          this.#turnStart = performance.now();
        }),
  );

  /**
   * Runs the workload from the first tree, within `interceptor` if one is given, and then puts that tree back. The scope's end
   * puts it back again, after whatever states were checked.
   */
  readonly run = Effect.fnUntraced({ self: this as Search }, function* (interceptor?: Interceptor) {
    const { session, takeOutput } = this.#around;
    const { fs } = session;
    const recording = yield* Effect.acquireRelease(
      Effect.sync(() => new Recorder(fs, takeOutput)),
      (recorder) => Effect.sync(() => recorder.release()),
    );
    const outcome = yield* Effect.scoped(this.#record(recording, interceptor));
    if (recording.isOverfull) {
      const limit = formatBytes(fs.space.historyLimit * BLOCK_SIZE);
      return yield* new Problem({
        message: `the record of the workload has outgrown the mount's snapshot memory of ${limit}.`,
        remedy: "Explore a smaller workload, or mount with a larger --snapshot-size.",
      });
    }
    this.#hasHung ||= outcome.result === "timed out";
    if (recording.hasMappedWrites) this.notes.add(MAPPING_NOTE);
    const { output, steps } = recording;
    const marks = steps.flatMap(({ op, path }) => (op === "mark" ? path : []));
    this.#unsentOutput = output.toString("base64");
    this.#acknowledgements = `${Bun.hash(output)} ${Bun.hash(JSON.stringify(marks))}`;

    const model = new Model(this.plan.model, recording);
    const makeTrees = Effect.acquireRelease(
      Effect.sync(() => new Trees(fs, recording, model)),
      (trees) => Effect.sync(() => trees.release()),
    );
    const origin = (yield* makeTrees).build(NOTHING_LOST);
    yield* Effect.addFinalizer(() => this.#stage.reset(origin));
    return { outcome, recording, model, origin, makeTrees } satisfies Run;
  });

  /** Equal for two crashes that the check cannot tell apart. */
  keyOf({ recording }: Run, tree: Tree, { point }: Crash): string {
    const { printed = 0, marked = 0 } = recording.steps[point - 1] ?? {};
    return `${tree.fingerprint} ${printed} ${marked} ${this.#acknowledgements}`;
  }

  /** Runs the check in the state that a crash leaves, unless it has run in an equal one. */
  judge(run: Run, trees: Trees, crash: Crash): Effect.Effect<RunResult> {
    return Effect.flatMap(this.pause, () => {
      const tree = trees.build(crash);
      const key = this.keyOf(run, tree, crash);
      const known = this.#verdicts.get(key);
      if (known !== undefined) return Effect.succeed(known);
      const { printed = 0, marked = 0 } = run.recording.steps[crash.point - 1] ?? {};
      const task: Task = { kind: "check", progress: this.#progress, output: this.#unsentOutput, printed, marked };
      this.#unsentOutput = undefined;
      return Effect.map(Effect.andThen(this.#stage.show(tree, run.origin), this.#around.perform(task)), (outcome) => {
        const { result, output } = outcome;
        const hang = `The check timed out: it did not end within ${this.timeLimit}.\n${output}`;
        const verdict = { result, output: result === "passed" ? "" : result === "failed" ? output : hang };
        this.#hasHung ||= result === "timed out";
        this.#verdicts.set(key, verdict);
        return verdict;
      });
    });
  }

  /** Fails if the check does in a state that no crash or error has had a part in. */
  requirePass(run: Run, trees: Trees, point: number, when: string): Effect.Effect<void, Problem> {
    trees.advance({ point });
    return Effect.flatMap(this.judge(run, trees, { point, lost: new Set() }), ({ result, output }) =>
      result === "passed"
        ? Effect.void
        : new Problem({
            message: `the check already fails ${when}, with no crash or error, so it cannot judge one.`,
            output,
          }),
    );
  }

  /** Fails unless the workload has succeeded, as it must when nothing was done to it. */
  requireSuccess({ outcome: { result, output }, recording }: Run): Effect.Effect<void, Problem> {
    if (recording.changes.length === 0) this.notes.add("The workload changed nothing in the mount.");
    if (result === "passed") return Effect.void;
    const what = result === "failed" ? "fails" : `timed out: it did not end within ${this.timeLimit},`;
    return new Problem({ message: `the workload ${what} with no crash or error.`, output });
  }

  /** Adds a finding, or replaces the one with the same cause, and keeps its state. */
  addFinding(cause: string, finding: Omit<Finding, "id">, run: Run, tree: Tree): Effect.Effect<void> {
    const { replays } = this.#around;
    const hash = BigInt(Bun.hash(cause)).toString(16).padStart(16, "0");
    const isFree = (id: string): boolean => !this.findings.values().some((other) => other.id === id);
    const id = this.findings.get(cause)?.id ?? (isFree(hash.slice(0, 4)) ? hash.slice(0, 4) : hash);
    this.findings.set(cause, { id, ...finding });
    return this.#stage.show(tree, run.origin, () => {
      replays.delete(id);
      if (replays.take(id)._tag === "Failure")
        this.notes.add(`There was no snapshot memory left to keep ${id} for a replay.`);
    });
  }

  noteSampling(what: string): void {
    const { maxStates, seed } = this.plan;
    this.isComplete = false;
    this.notes.add(
      `The search was not complete: ${what} than the limit of ${formatCount(maxStates)} states allows, ` +
        `so it took a sample with seed ${seed}.`,
    );
  }

  get report(): Report {
    const findings = [...this.findings.values()];
    const notes = [...this.notes];
    if (this.mustStop) {
      notes.push(
        `The search was not complete: it stopped at ${this.#hasHung ? "a timeout" : `${MOST_FINDINGS} bugs`}.`,
      );
    }
    const isAboutSyncs = ({ calls }: Finding): boolean => calls.some(({ fate }) => /lost|torn/.test(fate));
    if (findings.some(isAboutSyncs)) notes.push(SYNC_NOTE);
    const isComplete = this.isComplete && !this.mustStop;
    return { model: this.plan.model, states: this.stateCount, isComplete, findings, notes, problem: this.problem };
  }

  get #progress(): Progress {
    return { states: this.stateCount, findings: this.findings.size, share: this.share };
  }

  readonly #record = Effect.fnUntraced({ self: this as Search }, function* (recorder: Recorder, outer?: Interceptor) {
    const { session, doorbell, perform, takeOutput } = this.#around;
    const interceptors = outer === undefined ? [recorder.interceptor] : [recorder.interceptor, outer];
    const stop = (): void => {
      for (const interceptor of interceptors) session.removeInterceptor(interceptor);
      this.recorder = undefined;
    };
    yield* Effect.acquireRelease(
      Effect.sync(() => {
        // What is left over is from children of the last workload.
        takeOutput();
        for (const interceptor of interceptors) session.addInterceptor(interceptor);
        this.recorder = recorder;
        // A workload that only prints would otherwise fill the pipe. A timer fires only while the event loop turns.
        doorbell.ring();
        return setInterval(() => recorder.takeOutput(), 1);
      }),
      (timer) =>
        Effect.sync(() => {
          clearInterval(timer);
          doorbell.jobDone();
          stop();
        }),
    );
    const outcome = yield* perform({ kind: "workload", progress: this.#progress });
    yield* this.#stage.undo(() => {
      recorder.finish();
      stop();
    });
    return outcome;
  });
}
