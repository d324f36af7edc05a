import * as Effect from "effect/Effect";
import { describeProblem, Problem } from "../problem.ts";

/** A Problem becomes a plain Error, with the words that the command line would print and a stack that leads to the test. */
export const toPromise = async <A>(effect: Effect.Effect<A, Problem>): Promise<A> => {
  const plain = new Error();
  try {
    return await Effect.runPromise(effect);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    plain.message = describeProblem(error);
    throw plain;
  }
};
