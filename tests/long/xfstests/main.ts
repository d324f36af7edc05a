/** Runs generic tests of a built xfstests on tmpfs and on the compiled binary. What tmpfs passes, memfsd must pass. */
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import * as Result from "effect/Result";
import { enterMountNamespace, exitWith } from "../../../scripts/support.ts";
import { EXCEPTIONS, groupListOf, type Test, testsOf } from "./selection.ts";
import { runTest, type Setting } from "./trial.ts";

const USAGE = `Usage: bun run xfstests PATH [TEST...] [flags], where PATH is a built xfstests
  TEST           such as generic/001 or 001 (default: the generic tests of the group quick)
  --memfsd-only  take it that tmpfs passes each TEST, and do not run it there
  --timeout N    seconds after which a test counts as hung (default: 600)`;

const USERS = ["fsgqa", "fsgqa2", "123456-fsgqa"];

const options = { "memfsd-only": { type: "boolean" }, timeout: { type: "string", default: "600" } } as const;
const { values, positionals } = Result.getOrElse(
  Result.try(() => parseArgs({ options, allowPositionals: true })),
  () => exitWith(USAGE),
);
const [suite, ...names] = positionals;
if (suite === undefined || !/^[1-9]\d{0,5}$/.test(values.timeout)) exitWith(USAGE);
if (values["memfsd-only"] && names.length === 0) exitWith("--memfsd-only needs the names of tests that tmpfs passes.");
if (![groupListOf(suite), join(suite, "ltp/fsx")].every((path) => existsSync(path))) {
  exitWith(`${suite} holds no built xfstests: run make there first.`);
}

const all = testsOf(suite);
const named = (name: string): Test => {
  const test = all.find((test) => test.name === name || test.name === `generic/${name}`);
  if (test === undefined) exitWith(`${suite} has no generic test ${name}.`);
  return test.hazard === undefined ? test : exitWith(`${test.name} is left out: ${test.hazard}.`);
};
const tests = names.length > 0 ? names.map(named) : all.filter((test) => test.isQuick && test.hazard === undefined);

const missing = USERS.filter((user) => !Bun.spawnSync(["id", user]).success);
if (missing.length > 0) exitWith(`xfstests needs these users, each with a group of its name: ${missing.join(", ")}.`);
if (!(await enterMountNamespace())) exitWith("xfstests needs root.");
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => process.exit(1));

const setting: Setting = {
  suite: resolve(suite),
  logs: mkdtempSync(join(tmpdir(), "memfsd-xfstests-")),
  timeoutSeconds: Number(values.timeout),
};
console.log(`Running ${tests.length} tests. The logs are in ${setting.logs}.`);

type Comparison = "passed" | "failed" | "excepted" | "not compared";

const compare = async (test: Test): Promise<readonly [Comparison, string]> => {
  const onTmpfs = values["memfsd-only"] ? "passed" : await runTest(test, "tmpfs", setting);
  if (onTmpfs !== "passed") return ["not compared", `${onTmpfs} on tmpfs`];
  const onMemfsd = await runTest(test, "memfsd", setting);
  const reason = EXCEPTIONS[test.name];
  if (onMemfsd === "passed") return ["passed", reason === undefined ? "passed" : "passed, although it is an exception"];
  if (reason !== undefined && onMemfsd !== "timed out") return ["excepted", `${onMemfsd}, as expected: ${reason}`];
  return ["failed", `DIFFERS: ${onMemfsd} on memfsd`];
};

const namesOf: Record<Comparison, Array<string>> = { passed: [], failed: [], excepted: [], "not compared": [] };
for (const test of tests) {
  const started = performance.now();
  const [comparison, text] = await compare(test);
  namesOf[comparison].push(test.name);
  console.log(`${test.name} ${text} (${((performance.now() - started) / 1000).toFixed(0)} s)`);
}

const counts = Object.entries(namesOf).map(([comparison, list]) => `${list.length} ${comparison}`);
console.log(`\n${counts.join(", ")}`);
if (namesOf.failed.length > 0) exitWith(`Failed: ${namesOf.failed.join(" ")}. The logs are in ${setting.logs}.`);
if (namesOf["not compared"].length === tests.length) {
  exitWith(`tmpfs passed none of the tests, so nothing was compared. The logs are in ${setting.logs}.`);
}
rmSync(setting.logs, { recursive: true });
