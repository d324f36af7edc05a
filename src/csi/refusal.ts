import * as Data from "effect/Data";
import * as Effect from "effect/Effect";
import { describeErrno } from "../../ffi/errno.ts";

/** A call's failure, with the gRPC status that the CSI specification names for it. */
export class Refusal extends Data.TaggedError("Refusal")<{
  readonly status: "INVALID_ARGUMENT" | "NOT_FOUND" | "ALREADY_EXISTS" | "FAILED_PRECONDITION" | "INTERNAL";
  readonly message: string;
}> {}

/** Makes a system call that returns a negative errno on failure. */
export const systemCall = (action: string, call: () => number): Effect.Effect<number, Refusal> =>
  Effect.suspend(() => {
    const result = call();
    return result >= 0
      ? Effect.succeed(result)
      : new Refusal({ status: "INTERNAL", message: `cannot ${action}: ${describeErrno(-result)}` });
  });
