import { availableParallelism, cpus, release } from "node:os";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import * as Result from "effect/Result";
import { enterMountNamespace, exitWith } from "../../scripts/support.ts";
import { BINARY } from "../long/daemons.ts";
import { run } from "../support/commands.ts";
import { drawChart } from "./chart.ts";
import { runContest } from "./contest.ts";
import { freshTmpfs, gatherContestants } from "./contestants.ts";
import { firstFinding } from "./explore/first-finding.ts";
import { rate } from "./explore/rate.ts";
import { scaling } from "./explore/scaling.ts";
import { fixture } from "./fixture.ts";
import { growth, memory } from "./growth.ts";
import { links } from "./links.ts";
import { operations } from "./operations.ts";
import { pace } from "./pace.ts";
import { fillPage } from "./page.ts";
import { profile } from "./profile.ts";
import { PROGRAMS, preparePrograms } from "./programs.ts";
import { detailTable, speedTable, table } from "./report.ts";
import { smallFiles } from "./small-files.ts";

/** Mounts the contestants afresh. */
const contest = async (workloads, settings) => {
  await using stack = new AsyncDisposableStack();
  return runContest(workloads, await gatherContestants(stack, settings), settings.rounds);
};

/** Each returns one table or several. */
const SUITES = {
  async operations(settings) {
    const rows = await contest(operations, settings);
    if (settings.chart !== undefined) await Bun.write(settings.chart, drawChart(rows));
    return [speedTable("operation", rows), detailTable(rows)];
  },
  async programs(settings) {
    await using inputs = await freshTmpfs();
    const rows = await contest(preparePrograms(inputs.path), { ...settings, modes: false });
    return [speedTable("program", rows), detailTable(rows)];
  },
  "small-files": ({ builds, floor }) => smallFiles(builds, floor),
  links: ({ builds }) => links(builds),
  memory,
  fixture,
  "first-finding": ({ builds }) => firstFinding(builds),
  scaling: ({ builds, timeout }) => scaling(builds, timeout),
  rate: ({ builds }) => rate(builds),
  pace,
  profile: ({ rounds }) => profile(rounds),
  growth,
};

const ON_REQUEST = ["profile", "growth"];
const USUAL = Object.keys(SUITES).filter((suite) => !ON_REQUEST.includes(suite));

const NEEDS = {
  operations: ["bindfs"],
  programs: ["bindfs", ...PROGRAMS],
  "first-finding": ["sqlite3"],
  rate: ["sqlite3"],
};

const USAGE = `Usage: bun run bench [SUITE]... [flags]
Suites: ${USUAL.join(", ")}; and only if named: ${ON_REQUEST.join(", ")}
  --released BINARY     another build of memfsd, measured beside this one in small-files, links and exploring
  --peer NAME=DIR       a mounted filesystem that memfsd is compared with
  --reference NAME=DIR  one that is shown, but is outside the ratio
  --floor DIR           a mounted FUSE server that keeps nothing, for small-files
  --modes               also time the operations with --cache writeback and --cache none
  --disk DIR            a directory on the disk (default: /var/tmp)
  --rounds N            rounds that count, in operations, programs and profile (default: 7)
  --timeout SECONDS     the CPU time after which scaling stops the released build (default: 20)
  --page FILE.md        replace the tables of a page with the fresh ones
  --chart FILE.svg      draw the operations`;

const options = {
  released: { type: "string" },
  peer: { type: "string", multiple: true, default: [] },
  reference: { type: "string", multiple: true, default: [] },
  floor: { type: "string" },
  modes: { type: "boolean" },
  disk: { type: "string", default: "/var/tmp" },
  rounds: { type: "string", default: "7" },
  timeout: { type: "string", default: "20" },
  page: { type: "string" },
  chart: { type: "string" },
} as const;
const { values, positionals } = Result.getOrElse(
  Result.try(() => parseArgs({ options, allowPositionals: true })),
  () => exitWith(USAGE),
);
const suites = positionals.length > 0 ? positionals : USUAL;
if (!suites.every((suite) => Object.hasOwn(SUITES, suite))) exitWith(USAGE);
if (![values.rounds, values.timeout].every((number) => /^[1-9]\d*$/.test(number))) exitWith(USAGE);
const missing = new Set(suites.flatMap((suite) => NEEDS[suite] ?? []).filter((program) => !Bun.which(program)));
if (missing.size > 0) exitWith(`The benchmark needs ${[...missing].join(", ")}.`);

await enterMountNamespace();

const builds = [{ name: "memfsd", binary: BINARY }];
if (values.released !== undefined) {
  const binary = resolve(values.released);
  builds.push({ name: /\d+\.\d+\.\d+/.exec(run([binary, "--version"]))[0], binary });
}
const settings = { ...values, builds, rounds: Number(values.rounds), timeout: Number(values.timeout) };

const publish = async (tables) => {
  console.log(tables.join("\n"));
  if (values.page !== undefined) await fillPage(values.page, tables);
};

const user = process.getuid() === 0 ? "root" : "an ordinary user";
const machine = [cpus()[0].model, availableParallelism(), release(), Bun.version, user, settings.rounds];
await publish([table(["processor", "cores", "Linux", "Bun", "as", "rounds"], [machine])]);
for (const suite of suites) {
  const start = performance.now();
  await publish([await SUITES[suite](settings)].flat());
  console.error(`${suite} took ${Math.round((performance.now() - start) / 1000)} s.\n`);
}
