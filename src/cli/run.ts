import { tmpdir } from "node:os";
import { Argument, Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { launch } from "../client/launcher.ts";
import { fromPromise } from "../support/problem.ts";
import { adoptSettings } from "./adopt-settings.ts";
import { givenOptions, mountFlags, variableWarnings } from "./mount-flags.ts";
import { argument } from "./parameters.ts";
import { inheritedDescriptors, supervise } from "./supervise.ts";

export const runCommand = Command.make(
  "run",
  { command: argument("COMMAND", "The program and its arguments, after --").pipe(Argument.atLeast(1)), ...mountFlags },
  Effect.fnUntraced(function* (input) {
    const descriptors = inheritedDescriptors();
    const options = givenOptions(input);
    yield* adoptSettings(options, variableWarnings());
    process.exitCode = yield* Effect.acquireUseRelease(
      Effect.interruptible(
        fromPromise((signal) => launch({ directory: tmpdir(), isTemporary: true, options }, signal)),
      ),
      ({ path }) => supervise(input.command, path, descriptors),
      ({ stop }) => Effect.promise(stop),
    );
  }),
).pipe(
  Command.withDescription("Run COMMAND with TMPDIR on a new mount, which is gone afterwards"),
  Command.withExamples([{ command: "memfsd run --size 2G -- make check" }]),
);
