/** The definitions of all commands, from which the parser, the help, completion and the manual page are made. */
import { Command, CommandSpec, GlobalFlag } from "effect/cli";
import * as Option from "effect/Option";
import { COMMAND_NAMES } from "./command-names.ts";
import { completionsFlag } from "./completion/scripts.ts";
import { crashTestCommand } from "./crash-test.ts";
import { csiCommand } from "./csi.ts";
import { doctorCommand } from "./doctor.ts";
import { exploreCommand, syncCommand } from "./explore.ts";
import { exportCommand } from "./export.ts";
import { faultCommand } from "./fault.ts";
import { listCommand } from "./list.ts";
import { mountCommand } from "./mount.ts";
import { powerCutCommand } from "./power-cut.ts";
import { resizeCommand } from "./resize.ts";
import { restoreCommand } from "./restore.ts";
import { runCommand } from "./run.ts";
import { snapshotCommand } from "./snapshot.ts";
import { statusCommand } from "./status.ts";
import { traceCommand } from "./trace.ts";
import { unmountCommand } from "./unmount.ts";

const commands = {
  mount: mountCommand,
  unmount: unmountCommand,
  list: listCommand,
  run: runCommand,
  status: statusCommand,
  resize: resizeCommand,
  snapshot: snapshotCommand,
  restore: restoreCommand,
  export: exportCommand,
  fault: faultCommand,
  "power-cut": powerCutCommand,
  sync: syncCommand,
  explore: exploreCommand,
  "crash-test": crashTestCommand,
  trace: traceCommand,
  doctor: doctorCommand,
  csi: csiCommand,
} satisfies Record<(typeof COMMAND_NAMES)[number], unknown>;

export const memfsd = Command.make("memfsd").pipe(
  Command.withDescription(
    "An in-memory filesystem. To find out whether a program survives crashes, use `memfsd explore -- COMMAND`. " +
      "`memfsd DIR` is short for `memfsd mount DIR`; `memfsd mount --help` lists its flags. " +
      "A TIME has a unit: ms, s, m or h. A bare number is seconds, but milliseconds in a fault rule.",
  ),
  Command.withSubcommands(COMMAND_NAMES.map((name) => commands[name])),
);

export const builtIns = [GlobalFlag.Help, GlobalFlag.Version, completionsFlag];

/** A command as plain data. `path` is such as `["fault", "add"]`. */
export const specOf = (path: ReadonlyArray<string>): CommandSpec.Spec =>
  Option.getOrThrow(CommandSpec.resolve(memfsd, ["memfsd", ...path], { builtIns }));

export const spellingsOf = ({ name, aliases }: CommandSpec.Flag): ReadonlyArray<string> => [
  `--${name}`,
  ...aliases.map((alias) => `-${alias}`),
];
