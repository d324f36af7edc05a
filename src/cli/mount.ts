import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { launch } from "../client/launcher.ts";
import { splitOptions } from "../control/given-options.ts";
import { INHERITED_DEVICE } from "../control/launch.ts";
import { runDaemon } from "../daemon/daemon.ts";
import { inheritedDescriptor } from "../mount/inherited.ts";
import { fromPromise } from "../support/problem.ts";
import { setRole } from "../support/signals.ts";
import { adoptSettings } from "./adopt-settings.ts";
import { ambiguityWarnings } from "./command-names.ts";
import { directoryFlags, givenOptions, mountFlags, variableWarnings } from "./mount-flags.ts";
import { mountpoint } from "./parameters.ts";

export const mountCommand = Command.make(
  "mount",
  { directory: mountpoint, ...mountFlags, ...directoryFlags },
  Effect.fnUntraced(function* (input) {
    const descriptor = inheritedDescriptor(input.directory);
    // Whoever has mounted a descriptor has decided who may enter, so there is nothing to warn of.
    const options = [...(descriptor === undefined ? [] : splitOptions("allow_other", "-o")), ...givenOptions(input)];
    const settings = yield* adoptSettings(options, [...ambiguityWarnings(process.argv[2]), ...variableWarnings()]);
    if (!settings.inBackground) return yield* runDaemon(input.directory, settings);
    setRole("client");
    const directory = descriptor === undefined ? input.directory : INHERITED_DEVICE;
    yield* fromPromise((signal) => launch({ directory, isTemporary: false, options, descriptor }, signal));
  }),
).pipe(
  Command.withDescription("Mount a new filesystem on DIR, and serve it until it is unmounted or signalled"),
  Command.withExamples([{ command: "memfsd mount scratch --mkdir --size 512M --daemon" }]),
);
