/** The entry point of the serving thread, which alone owns the filesystem. It carries out the main thread's jobs. */
import { parentPort } from "node:worker_threads";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import { Doorbell } from "../../support/doorbell.ts";
import { loggingContext } from "../../support/logging.ts";
import { textOf } from "../../support/plain-problem.ts";
import { Problem } from "../../support/problem.ts";
import { type Job, type JobResult, NOT_SERVED, type Order } from "./jobs.ts";
import { createFilesystem, type Service, startService } from "./service.ts";

/** What the thread does with a job. "create" and "serve" each lead to the next stage, which holds what they made. */
type Stage = (job: Job, advance: (next: Stage) => void) => Effect.Effect<unknown, Problem>;

const serving =
  (service: Service, doorbell: Doorbell): Stage =>
  (job, advance) => {
    if (job.kind === "retire") return Effect.tap(service.retire, () => Effect.sync(() => advance(empty(doorbell))));
    if (job.kind === "command") return service.execute(job);
    return job.kind === "end" ? service.ended : service.windDown;
  };

const empty =
  (doorbell: Doorbell): Stage =>
  (job, advance) => {
    if (job.kind !== "create") return new Problem(NOT_SERVED);
    const { settings } = job;
    return Effect.map(createFilesystem(settings), (fs) =>
      advance((job) =>
        job.kind === "serve"
          ? Effect.map(startService(fs, settings, doorbell, job), (service) => advance(serving(service, doorbell)))
          : new Problem(NOT_SERVED),
      ),
    );
  };

const resultOf = (id: number, work: Effect.Effect<unknown, Problem>): Effect.Effect<JobResult> =>
  work.pipe(
    Effect.match({
      onSuccess: (value): JobResult => ({ id, value }),
      onFailure: (problem): JobResult => ({ id, problem: textOf(problem) }),
    }),
    Effect.catchDefect((defect) =>
      Effect.as(Effect.logError("A command failed with a defect.", Cause.die(defect)), {
        id,
        problem: { code: "MEMFSD_INTERNAL", message: `the daemon met a bug of its own: ${defect}` },
      } satisfies JobResult),
    ),
  );

/** Carries out jobs for as long as the thread lives. The main thread rings the doorbell for each. */
const takeJobs = (doorbell: Doorbell): void => {
  const fork = Effect.runForkWith(loggingContext());
  let stage = empty(doorbell);
  const advance = (next: Stage): void => {
    stage = next;
  };
  parentPort?.on("message", ({ id, job }: Order) => {
    // The "end" job is pending for the mount's whole life, and must not keep the thread from sleeping in poll(2).
    if (job.kind === "end") doorbell.jobDone();
    const deliver = (result: JobResult): void => {
      // Bytes are handed over, since a copy would be garbage that nothing here hurries to collect.
      const transferred = result.value instanceof Uint8Array ? [result.value.buffer as ArrayBuffer] : [];
      if (job.kind !== "end") doorbell.jobDone();
      parentPort?.postMessage(result, transferred);
    };
    const work = Effect.suspend(() => stage(job, advance));
    fork(Effect.map(resultOf(id, work), deliver));
  });
};

// The first message is the doorbell.
parentPort?.once("message", (parts) => takeJobs(new Doorbell(parts)));
