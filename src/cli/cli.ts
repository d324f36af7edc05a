/** The command line as a whole. */

import * as Console from "effect/Console";
import { CliConfig, CliOutput, Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { version } from "../../package.json";
import { EXIT, EXIT_STATUSES } from "../support/exit-statuses.ts";
import { describeProblem, textOf } from "../support/plain-problem.ts";
import { invalid, Problem } from "../support/problem.ts";
import { ownStrings } from "../support/proc.ts";
import { runProgram } from "../support/program.ts";
import { decodePath } from "../support/text.ts";
import { meantCommand, spelledOut } from "./command-names.ts";
import { builtIns, memfsd } from "./commands.ts";
import { withOptionsApart } from "./mount-flags.ts";
import { parserServices } from "./services.ts";

const EXIT_HELP = [
  "\nEXIT STATUS",
  ...EXIT_STATUSES.map(([status, meaning]) => `  ${status.padEnd(14)}${meaning}`),
].join("\n");

/** A mistake gets one line that names it, where the default would bury it under the whole help. */
const presenter = (suggestion: string | undefined): CliOutput.Presenter => ({
  present: (event) => {
    if (event._tag === "Version") return Console.log(`${event.name} ${event.version}`);
    if (event._tag === "Help") {
      const help = CliOutput.defaultPresenter.present(event);
      return event.commandPath.length === 1 ? Effect.andThen(help, Console.log(EXIT_HELP)) : help;
    }
    const message = event.errors[0]?.message.replace(/\s*\n\s*/g, " ") ?? "invalid arguments";
    return Console.error(
      describeProblem({ message, remedy: suggestion ?? `See: ${event.commandPath.join(" ")} --help` }),
    );
  },
});

/** Bun has replaced any byte that is not UTF-8, and a path with such a replacement is another path. */
const requireReadableArguments = (args: ReadonlyArray<string>): Effect.Effect<void, Problem> => {
  const given = ownStrings("cmdline");
  const takesCommand = args[0] === "run" || args[0] === "explore";
  const own = takesCommand && args.includes("--") ? given.slice(0, given.indexOf("--")) : given;
  const unreadable = own.map(decodePath).find((text) => !text.isWellFormed());
  return unreadable === undefined ? Effect.void : invalid(`the argument ${unreadable} is not UTF-8.`);
};

/** Runs a command line, and exits. A command that succeeds may leave its own status in `process.exitCode`. */
export const runCli = (given: ReadonlyArray<string>, isCommand: boolean): void => {
  const words = isCommand ? spelledOut(given) : ["mount", ...given];
  const args = words[0] === "mount" || words[0] === "run" ? withOptionsApart(words) : words;
  const meant = isCommand ? undefined : meantCommand(given[0] ?? "");
  const suggestion = meant && `Did you mean: memfsd ${meant}`;
  const withSuggestion = (problem: Problem): Problem =>
    suggestion !== undefined && problem.isMountpointMissing
      ? new Problem({ ...textOf(problem), remedy: `${problem.remedy} ${suggestion}` })
      : problem;
  Effect.andThen(requireReadableArguments(args), Command.runWith(memfsd, { version })(args)).pipe(
    Effect.map(() => Number(process.exitCode ?? 0)),
    Effect.catch((error) => (error._tag === "Problem" ? withSuggestion(error) : Effect.succeed(EXIT.unparsed))),
    Effect.provideService(CliOutput.Presenter, presenter(suggestion)),
    Effect.provideService(CliConfig.CliConfig, { builtIns }),
    Effect.provide(parserServices),
    runProgram,
  );
};
