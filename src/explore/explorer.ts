import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import type { Plan, RunResult, Task } from "../control/exploring.ts";
import type { Faults } from "../faults/faults.ts";
import type { Snapshots } from "../fs/history/snapshots.ts";
import type { Session } from "../server/session.ts";
import type { Doorbell } from "../support/doorbell.ts";
import { Problem } from "../support/problem.ts";
import { exploreCrashes } from "./crashes.ts";
import { exploreErrors } from "./errors.ts";
import { NO_OUTPUT, openOutputPipe } from "./output-pipe.ts";
import type { Recorder } from "./recorder.ts";
import { Search } from "./search.ts";

/**
 * One exploration, as its client's commands see it. The search is a fiber that takes turns with the client: it offers a
 * task and waits, and `next` gives it the outcome and waits for the next task.
 */
export class Explorer {
  readonly id: string;
  #task = Deferred.makeUnsafe<Task, Problem>();
  #outcome: Deferred.Deferred<RunResult> | undefined = undefined;
  #search: Search | undefined = undefined;
  #fiber: Fiber.Fiber<unknown> | undefined = undefined;

  constructor(id: string) {
    this.id = id;
  }

  /** Set while the workload runs. */
  get recorder(): Recorder | undefined {
    return this.#search?.recorder;
  }

  /** Returns the first task. */
  start(
    plan: Plan,
    session: Session,
    faults: Faults,
    doorbell: Doorbell,
    replays: Snapshots,
  ): Effect.Effect<Task, Problem> {
    const perform = (task: Task): Effect.Effect<RunResult> =>
      Effect.suspend(() => {
        const outcome = Deferred.makeUnsafe<RunResult>();
        this.#outcome = outcome;
        return Effect.andThen(Deferred.succeed(this.#task, task), Deferred.await(outcome));
      });
    const explore = Effect.gen({ self: this }, function* () {
      const takeOutput = plan.outputPath === undefined ? NO_OUTPUT : yield* openOutputPipe(plan.outputPath);
      const search = yield* Search.open(plan, { session, faults, doorbell, replays, perform, takeOutput });
      this.#search = search;
      yield* (plan.kind === "crashes" ? exploreCrashes : exploreErrors)(search);
      return { kind: "done", report: search.report } as const;
    });
    const finish = Effect.scoped(explore).pipe(
      Effect.onInterrupt(() => Deferred.fail(this.#task, new Problem({ message: "the exploration has been ended." }))),
      Effect.exit,
      Effect.flatMap((exit) => Deferred.done(this.#task, exit)),
    );
    return Effect.flatMap(Effect.forkDetach(finish), (fiber) => {
      this.#fiber = fiber;
      return Deferred.await(this.#task);
    });
  }

  next(outcome: RunResult): Effect.Effect<Task, Problem> {
    const awaited = this.#outcome;
    if (awaited === undefined) return new Problem({ message: "the exploration is not waiting for an outcome." });
    const task = Deferred.makeUnsafe<Task, Problem>();
    [this.#outcome, this.#task] = [undefined, task];
    return Effect.andThen(Deferred.succeed(awaited, outcome), Deferred.await(task));
  }

  /** Returns once the tree is as it was. */
  end(): Effect.Effect<void> {
    return this.#fiber === undefined ? Effect.void : Fiber.interrupt(this.#fiber);
  }
}
