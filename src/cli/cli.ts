/** The command line as a whole. */

import * as Console from "effect/Console";
import { CliConfig, CliOutput, Command, GlobalFlag } from "effect/cli";
import * as Effect from "effect/Effect";
import { version } from "../../package.json";
import { describeProblem } from "../problem.ts";
import { mountCommand } from "./mount.ts";
import { unmountCommand } from "./unmount.ts";

const commands = [mountCommand, unmountCommand] as const;

const memfsd = Command.make("memfsd").pipe(
  Command.withDescription(
    "An in-memory filesystem. `memfsd DIR` is short for `memfsd mount DIR`; `memfsd mount --help` lists its flags.",
  ),
  Command.withSubcommands(commands),
);

/** Whatever does not begin with a command, or with a flag about the program itself, is a mount. */
const withDefaultCommand = (args: ReadonlyArray<string>): ReadonlyArray<string> => {
  const [first = "--help"] = args;
  const isComplete = commands.some(({ name }) => name === first) || /^(-h|-v|--help|--version)$/.test(first);
  return isComplete ? args : ["mount", ...args];
};

/** A mistake gets one line that names it, where the default would bury it under the whole help. */
const presenter: CliOutput.Presenter = {
  present: (event) => {
    if (event._tag === "Version") return Console.log(`${event.name} ${event.version}`);
    if (event._tag === "Help") return CliOutput.defaultPresenter.present(event);
    const message = event.errors[0]?.message.replace(/\s*\n\s*/g, " ") ?? "invalid arguments";
    return Console.error(describeProblem({ message, remedy: `See: ${event.commandPath.join(" ")} --help` }));
  },
};

/** Runs a command line, and returns the exit status. */
export const runCli = (args: ReadonlyArray<string>): Effect.Effect<number, never, Command.Environment> =>
  Command.runWith(memfsd, { version })(withDefaultCommand(args)).pipe(
    Effect.as(0),
    Effect.catchTag("Problem", (problem) => Effect.as(Console.error(describeProblem(problem)), 1)),
    Effect.catch(() => Effect.succeed(2)),
    Effect.provideService(CliOutput.Presenter, presenter),
    Effect.provideService(CliConfig.CliConfig, { builtIns: [GlobalFlag.Help, GlobalFlag.Version] }),
  );
