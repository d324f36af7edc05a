import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import type { Plan, Progress, RunResult, Task } from "../control/exploring.ts";
import type { Faults } from "../faults/faults.ts";
import type { Snapshots } from "../fs/history/snapshots.ts";
import type { Session } from "../server/session.ts";
import type { Doorbell } from "../support/doorbell.ts";
import { Problem } from "../support/problem.ts";
import { exploreCrashes } from "./crashes.ts";
import { exploreErrors } from "./errors.ts";
import { Findings } from "./findings/findings.ts";
import { chooseJudge } from "./judges/choose.ts";
import { Looks } from "./judges/looks.ts";
import { leftoverNote } from "./notes.ts";
import type { LiveRecording } from "./record/live-recording.ts";
import { openOutput } from "./record/output.ts";
import { type Perform, Runner } from "./runner.ts";
import { reportOf, type Search } from "./search.ts";
import { Stage } from "./states/stage.ts";
import { Verdicts } from "./verdicts.ts";

const MOST_LEFTOVERS_NAMED = 10;

const LONGEST_SILENCE_MS = 200;

/** The parts of a mount that exploring works with. */
export interface Explored {
  readonly session: Session;
  readonly faults: Faults;
  readonly doorbell: Doorbell;
  /** Gets the state of each finding, under its id. */
  readonly replays: Snapshots;
}

/** Adds a sentence to `notes` for each process that a script has left running. */
const notingLeftovers =
  (perform: Perform, notes: Set<string>): Perform =>
  (order) =>
    Effect.map(perform(order), (result) => {
      for (const command of result.killed ?? []) {
        if (notes.size < MOST_LEFTOVERS_NAMED) notes.add(leftoverNote(order.kind, command));
      }
      return result;
    });

/**
 * One exploration, as its client's commands see it. The search is a fiber that takes turns with the client: it offers a
 * task and waits, and `next` gives it the result and waits for the next task.
 */
export class Explorer {
  readonly #plan: Plan;
  readonly #mount: Explored;
  #task = Deferred.makeUnsafe<Task, Problem>();
  #result: Deferred.Deferred<RunResult> | undefined = undefined;
  #fiber: Fiber.Fiber<unknown> | undefined = undefined;
  #search: Search | undefined = undefined;
  #share: number | undefined = 0;
  #lastTaskAt = 0;
  #chore: (() => void) | undefined = undefined;

  constructor(plan: Plan, mount: Explored) {
    this.#plan = plan;
    this.#mount = mount;
  }

  get id(): string {
    return this.#plan.id;
  }

  /** Set while the workload runs. */
  get recording(): LiveRecording | undefined {
    return this.#search?.runner.recording;
  }

  noteExport(): void {
    this.#search?.looks.noteExport();
  }

  /** Returns the first task. */
  start(): Effect.Effect<Task, Problem> {
    const search = this.#explore().pipe(
      Effect.map((report): Task => ({ kind: "done", report })),
      Effect.onInterrupt(() => Deferred.fail(this.#task, new Problem({ message: "the exploration has been ended." }))),
      Effect.exit,
      Effect.flatMap((exit) => Deferred.done(this.#task, exit)),
    );
    return Effect.flatMap(Effect.forkDetach(search), (fiber) => {
      this.#fiber = fiber;
      return Deferred.await(this.#task);
    });
  }

  next(result: RunResult): Effect.Effect<Task, Problem> {
    const awaited = this.#result;
    if (awaited === undefined) return new Problem({ message: "the exploration is not waiting for a result." });
    const task = Deferred.makeUnsafe<Task, Problem>();
    this.#result = undefined;
    this.#task = task;
    return Effect.andThen(Deferred.succeed(awaited, result), Deferred.await(task));
  }

  /** Returns once the tree is as it was. */
  end(): Effect.Effect<void> {
    return this.#fiber === undefined ? Effect.void : Fiber.interrupt(this.#fiber);
  }

  #takeProgress(): Progress {
    return {
      states: this.#search?.verdicts.count ?? 0,
      found: this.#search?.findings.takeNew() ?? [],
      share: this.#share,
    };
  }

  /** Each task brings the progress. A search that has had none for a while makes one up. */
  #tellProgress(share: number | undefined): Effect.Effect<void> {
    this.#share = share;
    const isDue = performance.now() - this.#lastTaskAt > LONGEST_SILENCE_MS;
    return isDue ? Effect.asVoid(this.#perform({ kind: "wait" })) : Effect.void;
  }

  #withChore<A>(chore: () => void, judging: Effect.Effect<A>): Effect.Effect<A> {
    const set = (to: (() => void) | undefined) =>
      Effect.sync(() => {
        this.#chore = to;
      });
    return Effect.andThen(set(chore), Effect.ensuring(judging, set(undefined)));
  }

  readonly #perform: Perform = (order) =>
    Effect.suspend(() => {
      this.#lastTaskAt = performance.now();
      const result = Deferred.makeUnsafe<RunResult>();
      this.#result = result;
      Deferred.doneUnsafe(this.#task, Effect.succeed({ ...order, progress: this.#takeProgress() }));
      this.#chore?.();
      return Deferred.await(result);
    });

  readonly #explore = Effect.fnUntraced(
    { self: this as Explorer },
    function* () {
      const { session, faults, doorbell, replays } = this.#mount;
      const plan = this.#plan;
      const output = yield* openOutput(plan);
      const stage = yield* Effect.acquireRelease(
        session.whenQuiet(() => new Stage(session, faults)),
        (stage) => Effect.map(stage.reset(), () => stage.close()),
      );
      const looks = yield* Looks.open(session);
      const leftovers = new Set<string>();
      const perform = notingLeftovers(this.#perform, leftovers);
      const verdicts = new Verdicts(yield* chooseJudge(plan, stage, (order) => looks.during(perform(order))));
      const search: Search = {
        plan,
        fs: session.fs,
        runner: new Runner({ plan, session, disk: faults.disk, stage, doorbell, perform, output }),
        verdicts,
        looks,
        leftovers,
        findings: new Findings(stage, verdicts, replays),
        meanwhile: (chore, judging) => this.#withChore(chore, judging),
        progress: (share) => this.#tellProgress(share),
      };
      this.#search = search;
      const conclusion = yield* plan.kind === "crashes" ? exploreCrashes(search) : exploreErrors(search);
      return yield* reportOf(search, conclusion);
    },
    Effect.scoped,
  );
}
