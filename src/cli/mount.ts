import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { runDaemon } from "../control/daemon.ts";
import { directory } from "./directory.ts";
import { mountFlags, settingsOf } from "./mount-flags.ts";

export const mountCommand = Command.make("mount", { directory, ...mountFlags }, (input) =>
  Effect.flatMap(settingsOf(input), (settings) => runDaemon(input.directory, settings)),
).pipe(
  Command.withDescription("Mount an empty filesystem on DIR, and serve it until it is unmounted or signalled"),
  Command.withExamples([{ command: "memfsd mount /scratch --size 512M" }]),
);
