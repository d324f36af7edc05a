import * as Effect from "effect/Effect";
import type { Ask } from "../control/command.ts";
import type { Settings } from "../settings/settings.ts";
import { Doorbell } from "../support/doorbell.ts";
import { Problem } from "../support/problem.ts";
import { atMost } from "../support/program.ts";
import { takeWorker } from "./spare-worker.ts";
import { type Ending, type Job, type JobResult, NOT_SERVED, type Order } from "./worker/jobs.ts";

/** How long a stop waits for notifications that are under way. */
const WIND_DOWN_TIMEOUT_MS = 1000;

/** The serving thread, seen from the main one. Every job fails if it crashes. */
export class ServingThread {
  readonly #worker = takeWorker();
  readonly #doorbell = new Doorbell();
  readonly #waiting = new Map<number, (result: Effect.Effect<never, Problem>) => void>();
  #lastId = 0;
  #retirements = 0;
  #crash: Problem | undefined = undefined;
  #state: "starting" | "serving" | Ending = "starting";

  constructor() {
    this.#worker.postMessage(this.#doorbell.parts);
    this.#worker
      .on("message", ({ id, value, problem }: JobResult) => {
        this.#waiting.get(id)?.(problem === undefined ? Effect.succeed(value as never) : new Problem(problem));
        this.#waiting.delete(id);
      })
      .on("error", (error) => {
        this.#crash = new Problem({ code: "MEMFSD_INTERNAL", message: `the serving thread crashed: ${error}` });
        for (const resume of this.#waiting.values()) resume(this.#crash);
      });
  }

  get isUnmounted(): boolean {
    return this.#state === "unmounted";
  }

  /** Makes the filesystem, and fills it. */
  create(settings: Settings): Effect.Effect<void, Problem> {
    return this.#run({ kind: "create", settings });
  }

  /** Returns once INIT has been answered. */
  serve(fd: number, deviceNumber: string | undefined): Effect.Effect<void, Problem> {
    return Effect.map(this.#run({ kind: "serve", fd, deviceNumber }), () => {
      this.#state = "serving";
    });
  }

  readonly ended: Effect.Effect<Ending, Problem> = Effect.map(this.#run<Ending>({ kind: "end" }), (ending) => {
    this.#state = ending;
    return ending;
  });

  /** A process cannot end while the kernel holds its notification, so a stop lets those finish and allows no more. */
  readonly windDown: Effect.Effect<void> = atMost(WIND_DOWN_TIMEOUT_MS, this.#run({ kind: "wind down" }));

  /** Frees all that the thread holds for a mount that has gone. If this gives true, `create` may follow. */
  readonly retire: Effect.Effect<boolean> = Effect.suspend(() => {
    this.#state = "starting";
    this.#retirements++;
    const retiring = Effect.timeout(this.#run<boolean>({ kind: "retire" }), WIND_DOWN_TIMEOUT_MS);
    return Effect.orElseSucceed(retiring, () => false);
  });

  /** Whether no job is unfinished, and no timer is set: whatever sets one rings the doorbell. */
  get isIdle(): boolean {
    return this.#waiting.size === 0 && !this.#doorbell.hasJobs;
  }

  /** Sends commands to the present mount, and never to a later one. */
  get ask(): Ask {
    const retirements = this.#retirements;
    return (name, request) =>
      Effect.suspend(() =>
        this.#state === "serving" && this.#retirements === retirements
          ? this.#run({ kind: "command", name, request })
          : new Problem(NOT_SERVED),
      );
  }

  #run<A>(job: Job): Effect.Effect<A, Problem> {
    return Effect.callback((resume) => {
      if (this.#crash !== undefined) return resume(this.#crash);
      this.#waiting.set(++this.#lastId, resume);
      this.#worker.postMessage({ id: this.#lastId, job } satisfies Order);
      this.#doorbell.ring();
    });
  }
}
