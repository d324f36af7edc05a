import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import type { Mount } from "../support/mount-table.ts";
import type { Problem } from "../support/problem.ts";
import { printable } from "../support/text.ts";
import { type Diagnosis, inspect, inspectKernel, tryCopy, tryMount } from "./doctor-checks.ts";
import { inspectVolume, volumesOfThisPod } from "./doctor-volumes.ts";
import { print } from "./output.ts";

const show = ({ subject, verdict, reason, remedy }: Diagnosis): Effect.Effect<unknown, Problem> => {
  const head = `${verdict.padEnd(7)}${subject.padEnd(18)}`;
  return print(head + printable(reason) + (remedy ? `\n${" ".repeat(head.length)}${printable(remedy)}` : ""));
};

const checkMounting = Effect.fnUntraced(function* () {
  yield* Effect.forEach(inspect(), show);
  const mount = yield* tryMount;
  yield* show(mount);
  yield* show(tryCopy(mount));
  if (mount.verdict === "failed") process.exitCode = 1;
});

const checkVolumes = Effect.fnUntraced(function* (volumes: ReadonlyArray<Mount>) {
  yield* Effect.forEach(inspectKernel(), show);
  const diagnoses = yield* Effect.promise(() => Promise.all(volumes.map(inspectVolume)));
  yield* Effect.forEach(diagnoses, show);
  if (diagnoses.some(({ verdict }) => verdict === "failed")) process.exitCode = 1;
});

export const doctorCommand = Command.make("doctor", {}, () => {
  const volumes = volumesOfThisPod();
  return volumes.length > 0 ? checkVolumes(volumes) : checkMounting();
}).pipe(
  Command.withDescription("Check whether memfsd can mount here, and print the remedy for whatever is in the way"),
  Command.withExamples([{ command: "memfsd doctor" }]),
);
