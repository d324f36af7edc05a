import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import type { Problem } from "../support/problem.ts";
import { printable } from "../support/text.ts";
import { type Diagnosis, inspect, tryCopy, tryMount } from "./doctor-checks.ts";
import { print } from "./output.ts";

const show = ({ subject, verdict, reason, remedy }: Diagnosis): Effect.Effect<unknown, Problem> => {
  const head = `${verdict.padEnd(7)}${subject.padEnd(18)}`;
  return print(head + printable(reason) + (remedy ? `\n${" ".repeat(head.length)}${printable(remedy)}` : ""));
};

export const doctorCommand = Command.make("doctor", {}, () =>
  Effect.gen(function* () {
    yield* Effect.forEach(inspect(), show);
    const mount = yield* tryMount;
    yield* show(mount);
    yield* show(tryCopy(mount));
    if (mount.verdict === "failed") process.exitCode = 1;
  }),
).pipe(
  Command.withDescription("Check whether memfsd can mount here, and print the remedy for whatever is in the way"),
  Command.withExamples([{ command: "memfsd doctor" }]),
);
