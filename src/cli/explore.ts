import { Command, Flag } from "effect/cli";
import * as Effect from "effect/Effect";
import { explore, replay, syncTree } from "../client/explore.ts";
import { DEFAULT_MAX_STATES, DEFAULT_TIMEOUT_MS } from "../client/explore-settings.ts";
import { describeReport } from "../client/report.ts";
import type { Plan, Report } from "../control/exploring.ts";
import { reportProblem } from "../support/logging.ts";
import { fromPromise, Problem } from "../support/problem.ts";
import { printableJson } from "../support/text.ts";
import { connect } from "./connect.ts";
import { LiveReport } from "./live-report.ts";
import { print, showOnTerminal } from "./output.ts";
import { described, directory, timeLimit, toggle, valued } from "./parameters.ts";
import { scriptSubject } from "./script-subject.ts";

/** 1 is kept for a finding, so that a script can tell a bug from a search that could not be made. */
const FOUND = 1;
const NO_VERDICT = 2;

const flags = {
  directory,
  workload: valued("workload", "SCRIPT", "The shell command to explore. It runs in DIR"),
  check: valued("check", "SCRIPT", "The shell command that judges each state. It reads what the workload had printed"),
  dump: valued("dump", "SCRIPT", "The shell command that prints the data. Each state must have a version of the run"),
  atomic: toggle("atomic", "With --dump: accept no version from between two promises, or the start and the end"),
  durable: toggle("durable", "A successful end is a promise: nothing from before it may be lost"),
  promise: valued("promise", "REGEX", "A line of stdout that matches is a promise"),
  ignore: Flag.String("ignore").pipe(
    Flag.withMetavar("GLOB"),
    Flag.withDescription("Without --dump or --check the files are judged, except these"),
    Flag.atLeast(0),
  ),
  model: valued(
    "model",
    "NAME",
    "What a crash can leave: linux (the default), the stricter posix, or kill: nothing is lost",
  ),
  timeout: timeLimit(`How long one run of a script may take (default: ${DEFAULT_TIMEOUT_MS / 1000})`),
  maxStates: described(
    Flag.Int("max-states"),
    "N",
    `With more states, check a sample (default: ${DEFAULT_MAX_STATES})`,
  ),
  seed: described(Flag.Int("seed"), "N", "Chooses that sample"),
  json: toggle("json", "Print the report as JSON"),
  replay: valued("replay", "ID", "Put the state of a finding of the last exploration in DIR, and run nothing"),
};

const exitWith = (status: number): Effect.Effect<void> =>
  Effect.sync(() => {
    process.exitCode = status;
  });

const subcommand = (kind: Plan["kind"], description: string) =>
  Command.make(
    kind,
    flags,
    Effect.fnUntraced(
      function* ({ directory, workload, check, dump, json, replay: finding, ...options }) {
        const { client } = yield* connect(directory, "explore");
        if (finding !== undefined) return yield* fromPromise(() => replay(client, finding));
        if (workload === undefined) {
          const remedy = `See: memfsd explore ${kind} --help`;
          return yield* new Problem({ message: "exploring needs --workload, or --replay.", remedy });
        }
        const hintFor = (id: string): string => `replay with --replay ${id}`;
        const live = new LiveReport(hintFor);
        const printReport = (report: Report) =>
          print(json ? printableJson(report) : describeReport(report, hintFor, live.isShown));
        const report = yield* fromPromise(async (signal) => {
          using subject = await scriptSubject({ workload, check, dump }, client.mount, signal);
          return await explore(client, kind, { ...subject, onProgress: live.onProgress }, options, signal);
        }).pipe(
          Effect.ensuring(Effect.sync(() => showOnTerminal(""))),
          Effect.onInterrupt(() =>
            Effect.ignore(printReport(live.reportSoFar((options.model ?? "linux") as Report["model"]))),
          ),
        );
        yield* printReport(report);
        yield* exitWith(report.findings.length > 0 ? FOUND : report.problem === undefined ? 0 : NO_VERDICT);
      },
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
          return Effect.all([printed, reportProblem(problem), exitWith(NO_VERDICT)], { discard: true });
        }),
    ),
  ).pipe(
    Command.withDescription(description),
    Command.withExamples([
      {
        command: `memfsd explore ${kind} /scratch --workload './save && echo saved' --check '! grep -q saved || test -s data'`,
      },
    ]),
  );

export const exploreCommand = Command.make("explore").pipe(
  Command.withDescription(
    "Find the crashes and I/O errors after which a program has lost data, on a mount with --faults",
  ),
  Command.withExamples([{ command: "memfsd explore crashes /scratch --workload ./save --check ./verify" }]),
  Command.withSubcommands([
    subcommand("crashes", "Run a workload once, and check each state that a crash could leave"),
    subcommand("errors", "Run a workload once for each of its calls, make that call fail, and check what is left"),
  ]),
);

export const syncCommand = Command.make("sync", { directory }, ({ directory }) =>
  Effect.flatMap(connect(directory, "sync"), ({ client }) => fromPromise(() => syncTree(client))),
).pipe(
  Command.withDescription("Make the whole tree durable, on a mount with --faults"),
  Command.withExamples([{ command: "memfsd sync /scratch" }]),
);
