/** The command line as a whole. */

import * as Console from "effect/Console";
import { CliConfig, CliOutput, Command, GlobalFlag } from "effect/cli";
import * as Effect from "effect/Effect";
import { version } from "../../package.json";
import { reportProblem } from "../support/logging.ts";
import { describeProblem, textOf } from "../support/plain-problem.ts";
import { invalid, Problem } from "../support/problem.ts";
import { ownStrings } from "../support/proc.ts";
import { runProgram } from "../support/program.ts";
import { decodePath } from "../support/text.ts";
import { COMMAND_NAMES, meantCommand, spelledOut } from "./command-names.ts";
import { crashTestCommand } from "./crash-test.ts";
import { csiCommand } from "./csi.ts";
import { doctorCommand } from "./doctor.ts";
import { exploreCommand, syncCommand } from "./explore.ts";
import { exportCommand } from "./export.ts";
import { faultCommand } from "./fault.ts";
import { listCommand } from "./list.ts";
import { mountCommand } from "./mount.ts";
import { withOptionsApart } from "./mount-flags.ts";
import { powerCutCommand } from "./power-cut.ts";
import { resizeCommand } from "./resize.ts";
import { restoreCommand } from "./restore.ts";
import { runCommand } from "./run.ts";
import { parserServices } from "./services.ts";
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

const memfsd = Command.make("memfsd").pipe(
  Command.withDescription(
    "An in-memory filesystem. To find out whether a program survives crashes, use `memfsd explore -- COMMAND`. " +
      "`memfsd DIR` is short for `memfsd mount DIR`; `memfsd mount --help` lists its flags.",
  ),
  Command.withSubcommands(COMMAND_NAMES.map((name) => commands[name])),
);

/** A mistake gets one line that names it, where the default would bury it under the whole help. */
const presenter = (suggestion: string | undefined): CliOutput.Presenter => ({
  present: (event) => {
    if (event._tag === "Version") return Console.log(`${event.name} ${event.version}`);
    if (event._tag === "Help") return CliOutput.defaultPresenter.present(event);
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

const builtIns = [GlobalFlag.Help, GlobalFlag.Version, GlobalFlag.Completions];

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
  // For `explore`, 1 means a finding.
  const fail = (problem: Problem) =>
    args[0] === "explore" ? Effect.as(reportProblem(problem), 2) : withSuggestion(problem);
  Effect.andThen(requireReadableArguments(args), Command.runWith(memfsd, { version })(args)).pipe(
    Effect.map(() => Number(process.exitCode ?? 0)),
    Effect.catch((error) => (error._tag === "Problem" ? fail(error) : Effect.succeed(2))),
    Effect.provideService(CliOutput.Presenter, presenter(suggestion)),
    Effect.provideService(CliConfig.CliConfig, { builtIns }),
    Effect.provide(parserServices),
    runProgram,
  );
};
