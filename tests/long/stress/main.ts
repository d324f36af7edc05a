/** Runs fsx, fsstress, stress-ng and fio on the compiled binary, in each cache mode, and prints a table. */
import { availableParallelism, cpus, release } from "node:os";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import * as Result from "effect/Result";
import { enterMountNamespace, exitWith } from "../../../scripts/support.ts";
import { CACHE_MODES } from "../../../src/settings/options.ts";
import { formatCount } from "../../../src/support/text.ts";
import { killChildren, runTrial, type TrialResult } from "./trial.ts";
import { TOOLS, workloadsOf } from "./workloads.ts";

const USAGE = `Usage: bun run stress FSX FSSTRESS [flags], where FSX and FSSTRESS are built programs of xfstests
  --tools LIST      of ${TOOLS.join(",")} (default: all)
  --modes LIST      of ${CACHE_MODES.join(",")} (default: all)
  --only PATTERN    only the workloads whose name matches this regular expression
  --operations N    of fsx; each process of fsstress does a hundredth as many (default: 1000000)
  --seconds N       for each stressor of stress-ng (default: 2)
  --seed N          for every tool (default: 1)
  --timeout N       seconds after which a workload counts as hung (default: 1800)`;

const orUsage = <A>(parse: () => A): A => Result.getOrElse(Result.try(parse), () => exitWith(USAGE));
const count = (text: string): number => (/^[1-9]\d{0,8}$/.test(text) ? Number(text) : exitWith(USAGE));
const choice = (text: string, among: ReadonlyArray<string>): ReadonlyArray<string> =>
  text.split(",").map((name) => (among.includes(name) ? name : exitWith(USAGE)));

const options = {
  tools: { type: "string", default: TOOLS.join() },
  modes: { type: "string", default: CACHE_MODES.join() },
  only: { type: "string", default: "" },
  operations: { type: "string", default: "1000000" },
  seconds: { type: "string", default: "2" },
  seed: { type: "string", default: "1" },
  timeout: { type: "string", default: "1800" },
} as const;
const { values, positionals } = orUsage(() => parseArgs({ options, allowPositionals: true }));
const [fsx, fsstress, ...rest] = positionals.map((path) => resolve(path));
if (fsx === undefined || fsstress === undefined || rest.length > 0) exitWith(USAGE);

const tools = choice(values.tools, TOOLS);
const modes = choice(values.modes, CACHE_MODES);
const only = orUsage(() => new RegExp(values.only));
const timeoutSeconds = count(values.timeout);
const workloads = workloadsOf({
  fsx,
  fsstress,
  operations: count(values.operations),
  seconds: count(values.seconds),
  seed: count(values.seed),
}).filter(({ tool, name }) => tools.includes(tool) && only.test(name));
if (workloads.length === 0) exitWith("These flags leave no workload to run.");

const programs = new Set(workloads.flatMap(({ commands }) => commands("").map(([program = ""]) => program)));
const missing = [...programs, "chattr"].filter((program) => Bun.which(program) === null);
if (missing.length > 0) exitWith(`Cannot run ${missing.join(", ")}: build or install what is missing.`);
if (!(await enterMountNamespace())) exitWith("The stress tests need root.");

// stress-ng's iomix would drop the caches of the whole machine.
await Bun.$`mount --bind --read-only /proc/sys /proc/sys`;
process.on("exit", killChildren);
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => process.exit(1));

const printRow = (cells: ReadonlyArray<string>): void => console.log(`| ${cells.join(" | ")} |`);
const describe = ({ faults, seconds, requests }: TrialResult): string =>
  faults.length > 0 ? "**failed**" : `passed: ${formatCount(requests)} requests, ${seconds.toFixed(0)} s`;

console.log(`${cpus()[0]?.model}, ${availableParallelism()} core(s), Linux ${release()}, Bun ${Bun.version}\n`);
printRow(["workload", ...modes]);
printRow(["---", ...modes.map(() => "---")]);
const failures: Array<string> = [];
for (const workload of workloads) {
  const cells = [workload.name];
  for (const mode of modes) {
    const result = await runTrial(workload, mode, timeoutSeconds);
    cells.push(describe(result));
    if (result.faults.length === 0) continue;
    failures.push(`- ${workload.name}, ${mode}: ${result.faults.join("; ")}. The logs are in ${result.evidence}.`);
  }
  printRow(cells);
}
console.log(
  ["", ...failures, `${workloads.length * modes.length - failures.length} passed, ${failures.length} failed`].join(
    "\n",
  ),
);
process.exitCode = failures.length > 0 ? 1 : 0;
