import * as Cause from "effect/Cause";
import { Argument, Command, Flag } from "effect/cli";
import * as Effect from "effect/Effect";
import { replay, syncTree } from "../client/explore.ts";
import { DEFAULT_MAX_STATES, DEFAULT_TIMEOUT_MS, MODELS } from "../client/explore-settings.ts";
import { describeReport, type Hint } from "../client/report.ts";
import type { Plan, Report } from "../control/exploring.ts";
import { EXIT } from "../support/exit-statuses.ts";
import { reportProblem } from "../support/logging.ts";
import { fromPromise, Problem } from "../support/problem.ts";
import { printableJson } from "../support/text.ts";
import { MOUNTS, Offer } from "./completion/offers.ts";
import { connect } from "./connect.ts";
import { type Explored, exploreCopy, exploreMount } from "./explore-run.ts";
import { targetOf } from "./explore-target.ts";
import { LiveReport } from "./live-report.ts";
import { print, showOnTerminal } from "./output.ts";
import { described, directory, oneOf, optionalScript, timeLimit, toggle, valued } from "./parameters.ts";
import { savedHint } from "./save-findings.ts";
import { shell } from "./script-subject.ts";

const flags = {
  words: Argument.String("COMMAND").pipe(
    Argument.withDescription("After --, the program to explore and its arguments. Or, with --workload, a mountpoint"),
    Argument.annotate(Offer, MOUNTS),
    Argument.atLeast(0),
  ),
  dir: described(Flag.Directory("dir"), "DIR", "The directory that COMMAND gets a copy of (default: the present one)"),
  elsewhere: toggle("elsewhere", "Put the copy on a temporary path, with no namespace. Only relative paths are safe"),
  save: described(Flag.Directory("save"), "DIR", "Write the state of each finding there, as ID.tar"),
  check: optionalScript("check", "The shell command that judges each state. It reads what the workload had printed"),
  dump: optionalScript("dump", "The shell command that prints the data. Each state must have a version of the run"),
  atomic: toggle("atomic", "With --dump: accept no version from between two promises, or the start and the end"),
  durable: toggle("durable", "A successful end is a promise: nothing from before it may be lost"),
  promise: valued("promise", "REGEX", "A line of stdout that matches is a promise"),
  ignore: Flag.String("ignore").pipe(
    Flag.withMetavar("GLOB"),
    Flag.withDescription("Without --dump or --check the files are judged, except these"),
    Flag.atLeast(0),
  ),
  model: oneOf(
    "model",
    "NAME",
    MODELS,
    "What a crash can leave: linux (the default), the stricter posix, or kill: nothing is lost",
  ),
  timeout: timeLimit(`How long one run of a script may take (default: ${DEFAULT_TIMEOUT_MS / 1000}s)`),
  maxStates: described(
    Flag.Int("max-states"),
    "N",
    `With more states, check a sample (default: ${DEFAULT_MAX_STATES})`,
  ),
  seed: described(Flag.Int("seed"), "N", "Chooses that sample"),
  json: toggle("json", "Print the report as JSON"),
  workload: optionalScript("workload", "On a mount with --faults: the shell command to explore. It runs in the mount"),
  replay: valued(
    "replay",
    "ID",
    "On a mount: put the state of a finding of the last exploration in it, and run nothing",
  ),
};

const exitWith = (status: number): Effect.Effect<void> =>
  Effect.sync(() => {
    process.exitCode = status;
  });

const statusOf = ({ report, saved }: Explored): number => {
  if (saved?.problem !== undefined) return EXIT.noVerdict;
  if (report.findings.length > 0) return EXIT.found;
  return report.problem === undefined ? 0 : EXIT.noVerdict;
};

const subcommand = (kind: Plan["kind"], description: string) =>
  Command.make(
    kind,
    flags,
    Effect.fnUntraced(
      function* (given) {
        const { check, dump, save, json, model = "linux", dir = ".", elsewhere = false } = given;
        const target = yield* fromPromise(async () => targetOf(given));
        if (target.on === "finding") {
          const { client } = yield* connect(target.mountpoint, "explore");
          return yield* fromPromise(() => replay(client, target.finding));
        }
        const workload = target.on === "copy" ? target.command : shell(target.workload);
        const replayHint: Hint = (id) => (target.on === "mount" ? `replay with --replay ${id}` : undefined);
        const live = new LiveReport(replayHint);
        const printReport = ({ report, saved }: Explored) => {
          if (json) return print(printableJson({ ...report, problem: report.problem ?? saved?.problem?.message }));
          if (save === undefined) return print(describeReport(report, replayHint, live.isShown));
          return print(describeReport(report, (id) => savedHint(saved, id)));
        };
        const scripts = { workload, check, dump };
        const exploration = { kind, scripts, options: given, save, onProgress: live.onProgress };
        const explored = yield* fromPromise((signal) =>
          target.on === "copy"
            ? exploreCopy({ directory: dir, isElsewhere: elsewhere }, exploration, signal)
            : exploreMount(target.mountpoint, exploration, signal),
        ).pipe(
          Effect.ensuring(Effect.sync(() => showOnTerminal(""))),
          Effect.onInterrupt(() => Effect.ignore(printReport({ report: live.reportSoFar(model as Report["model"]) }))),
        );
        yield* printReport(explored);
        if (explored.saved?.problem !== undefined) yield* reportProblem(explored.saved.problem);
        yield* exitWith(statusOf(explored));
      },
      Effect.catchDefect(
        (defect) => new Problem({ message: "this is a bug in memfsd.", output: Cause.pretty(Cause.die(defect)) }),
      ),
      (search, { json, model = "linux" }) =>
        Effect.catch(search, (problem) => {
          const { message, output } = problem;
          const report = {
            model,
            states: 0,
            isComplete: false,
            findings: [],
            notes: output ? [output] : [],
            problem: message,
          };
          const printed = json ? Effect.ignore(print(printableJson(report))) : Effect.void;
          return Effect.all([printed, reportProblem(problem), exitWith(EXIT.noVerdict)], { discard: true });
        }),
    ),
  ).pipe(
    Command.withDescription(description),
    Command.withExamples([
      { command: `memfsd explore ${kind} -- sed -i s/old/new/ notes` },
      { command: `memfsd explore ${kind} --dump 'sqlite3 app.db .dump' --durable -- ./migrate` },
      {
        command: `memfsd explore ${kind} scratch --workload "$PWD/save && echo saved" --check '! grep -q saved || test -s data'`,
      },
    ]),
  );

export const exploreCommand = Command.make("explore").pipe(
  Command.withDescription(
    "Find the crashes and I/O errors after which a program has lost data. " +
      "`memfsd explore -- COMMAND` explores crashes on a copy of the present directory; " +
      "`memfsd explore crashes --help` lists its flags.",
  ),
  Command.withExamples([
    { command: "memfsd explore -- sed -i s/old/new/ notes" },
    { command: "memfsd explore --dump 'sqlite3 app.db .dump' --durable -- ./migrate" },
    { command: "memfsd explore errors --dir data --save findings -- ./save" },
  ]),
  Command.withShortDescription("Find the crashes and I/O errors after which a program has lost data"),
  Command.withSubcommands([
    subcommand("crashes", "Run a workload once, and check each state that a crash could leave"),
    subcommand("errors", "Run a workload once for each of its calls, make that call fail, and check what is left"),
  ]),
);

export const syncCommand = Command.make("sync", { directory }, ({ directory }) =>
  Effect.flatMap(connect(directory, "sync"), ({ client }) => fromPromise(() => syncTree(client))),
).pipe(
  Command.withDescription("Make the whole tree durable, on a mount with --faults"),
  Command.withExamples([{ command: "memfsd sync scratch" }]),
);
