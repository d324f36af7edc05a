import * as Data from "effect/Data";
import * as Effect from "effect/Effect";
import { PlainProblem, type ProblemText, textOf } from "./plain-problem.ts";

/** A failure that is told to the user, as an Effect. */
export class Problem extends Data.TaggedError("Problem")<ProblemText> {}

const problemOf = (text: ProblemText): Problem => new Problem(textOf(text));

/** An argument or an option is wrong. */
export const invalid = (message: string, remedy?: string): Problem =>
  new Problem({ code: "MEMFSD_INVALID", message, remedy });

/** The usual form of a Problem: `cannot mount /scratch: it is not a directory.` */
export const cannot = (action: string, reason: string, remedy?: string): Problem =>
  problemOf(PlainProblem.cannot(action, reason, remedy));

/**
 * Runs code that uses plain promises. A PlainProblem becomes a Problem, and any other error a defect. An interruption
 * aborts `signal`, and then waits for the code to clean up.
 */
export const fromPromise = <A>(run: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, Problem> =>
  Effect.callback((resume) => {
    const controller = new AbortController();
    const settled = run(controller.signal).then(
      (value) => resume(Effect.succeed(value)),
      (error) => resume(error instanceof PlainProblem ? problemOf(error) : Effect.die(error)),
    );
    return Effect.promise(() => {
      controller.abort();
      return settled;
    });
  });
