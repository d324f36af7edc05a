import { availableParallelism, cpus, release } from "node:os";
import { parseArgs } from "node:util";
import * as Result from "effect/Result";
import { enterMountNamespace, exitWith } from "../../scripts/support.ts";
import { drawChart } from "./chart.ts";
import { runContest } from "./contest.ts";
import { freshTmpfs, gatherContestants } from "./contestants.ts";
import { explore } from "./explore.ts";
import { fixture } from "./fixture.ts";
import { growth } from "./growth.ts";
import { operations } from "./operations.ts";
import { pace } from "./pace.ts";
import { profile } from "./profile.ts";
import { PROGRAMS, preparePrograms } from "./programs.ts";
import { cpuTable, slowdownTable, speedTable } from "./report.ts";

const SUITES = ["operations", "programs", "profile", "growth", "fixture", "explore", "pace"];

const USAGE = `Usage: bun run bench [${SUITES.join("] [")}] [flags]
  --peer NAME=DIR       a mounted filesystem that memfsd is compared with
  --reference NAME=DIR  one that is shown, but is outside the ratio
  --modes               also show memfsd with --cache writeback and --cache none
  --disk DIR            a directory on the disk (default: /var/tmp)
  --rounds N            rounds that count (default: 7)
  --chart FILE.svg      draw the operations`;

const options = {
  peer: { type: "string", multiple: true, default: [] },
  reference: { type: "string", multiple: true, default: [] },
  modes: { type: "boolean" },
  disk: { type: "string", default: "/var/tmp" },
  rounds: { type: "string", default: "7" },
  chart: { type: "string" },
} as const;
const { values, positionals } = Result.getOrElse(
  Result.try(() => parseArgs({ options, allowPositionals: true })),
  () => exitWith(USAGE),
);
const suites = positionals.length > 0 ? positionals : SUITES;
if (!/^[1-9]\d*$/.test(values.rounds) || !suites.every((suite) => SUITES.includes(suite))) exitWith(USAGE);
const missing = suites.includes("programs") ? PROGRAMS.filter((program) => Bun.which(program) === null) : [];
if (missing.length > 0) exitWith(`The programs suite needs ${missing.join(", ")}.`);

await enterMountNamespace();
const who = process.getuid() === 0 ? "root" : "an ordinary user";
console.log(
  `${cpus()[0].model}, ${availableParallelism()} core(s), Linux ${release()}, Bun ${Bun.version}, as ${who}\n`,
);

/** Mounts the contestants afresh for one suite, and prints its tables. */
const contest = async (suite) => {
  await using stack = new AsyncDisposableStack();
  const rows = runContest(suite, await gatherContestants(stack, values), Number(values.rounds));
  console.log(`${speedTable(rows)}\n${cpuTable(rows)}`);
  return rows;
};

if (suites.includes("operations")) {
  const rows = await contest(operations);
  if (values.chart !== undefined) await Bun.write(values.chart, drawChart(rows.filter(({ isExtra }) => !isExtra)));
}
if (suites.includes("programs")) {
  await using inputs = await freshTmpfs();
  console.log(slowdownTable(await contest(preparePrograms(inputs.path))));
}
if (suites.includes("profile")) console.log(await profile(Number(values.rounds)));
if (suites.includes("growth")) console.log(await growth());
if (suites.includes("fixture")) console.log(await fixture());
if (suites.includes("explore")) console.log(await explore());
if (suites.includes("pace")) console.log(await pace());
