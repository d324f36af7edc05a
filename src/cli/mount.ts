import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { launch } from "../client/launcher.ts";
import { INHERITED_DEVICE } from "../control/launch.ts";
import { runDaemon } from "../daemon/daemon.ts";
import { inheritedDescriptor } from "../mount/inherited.ts";
import { fromPromise } from "../support/problem.ts";
import { setRole } from "../support/signals.ts";
import { adoptSettings } from "./adopt-settings.ts";
import { directoryFlags, givenOptions, mountFlags } from "./mount-flags.ts";
import { directory } from "./parameters.ts";

export const mountCommand = Command.make(
  "mount",
  { directory, ...mountFlags, ...directoryFlags },
  Effect.fnUntraced(function* (input) {
    const options = givenOptions(input);
    const settings = yield* adoptSettings(options);
    if (!settings.inBackground) return yield* runDaemon(input.directory, settings);
    setRole("client");
    const descriptor = inheritedDescriptor(input.directory);
    const directory = descriptor === undefined ? input.directory : INHERITED_DEVICE;
    yield* fromPromise((signal) => launch({ directory, isTemporary: false, options, descriptor }, signal));
  }),
).pipe(
  Command.withDescription("Mount a new filesystem on DIR, and serve it until it is unmounted or signalled"),
  Command.withExamples([{ command: "memfsd mount /scratch --size 512M --daemon" }]),
);
