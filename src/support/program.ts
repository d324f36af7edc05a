import { existsSync } from "node:fs";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { failureStatus } from "./exit-statuses.ts";
import { loggingContext, reportProblem } from "./logging.ts";
import { Problem } from "./problem.ts";
import { onStopSignal, statusAfter } from "./signals.ts";

/** How long finalizers may take after a signal. */
const STOP_TIMEOUT_MS = 4000;

const NO_PROC = new Problem({ message: "/proc is not mounted.", remedy: "As root, run: mount -t proc proc /proc" });

/** For a step of a finalizer, which may fail or hang, and must not hold up the rest. */
export const atMost = (milliseconds: number, step: Effect.Effect<unknown, unknown>): Effect.Effect<void> =>
  Effect.ignore(Effect.timeout(Effect.interruptible(step), milliseconds));

/** Runs the process's one job, and exits with the status that it returns. A stop signal interrupts it. */
export const runProgram = (program: Effect.Effect<number, Problem>): void => {
  let interrupted = failureStatus();
  const fiber = (existsSync("/proc/self/mountinfo") ? program : Effect.fail(NO_PROC)).pipe(
    Effect.catchTag("Problem", (problem) => Effect.as(reportProblem(problem), failureStatus())),
    Effect.catchDefect((defect) =>
      Effect.as(Effect.logError("This is a bug in memfsd.", Cause.die(defect)), failureStatus()),
    ),
    Effect.runForkWith(loggingContext()),
  );
  fiber.addObserver((exit) => process.exit(Exit.isSuccess(exit) ? exit.value : interrupted));
  onStopSignal((signal) => {
    interrupted = statusAfter(signal);
    // A daemon that cannot clean up has failed, though a signal is its normal end.
    setTimeout(() => process.exit(interrupted || failureStatus()), STOP_TIMEOUT_MS);
    fiber.interruptUnsafe();
  });
};
