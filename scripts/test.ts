/** Runs the tests, and ends with their counts. Arguments go to `bun test`. Where CI is set, a skip is a failure. */
import { closeSync, existsSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { enterMountNamespace, exitWith } from "./support.ts";

const hasNamespace = await enterMountNamespace();
const args = process.argv.slice(2);

const scratch = mkdtempSync(join(tmpdir(), "memfsd-report-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));

interface Totals {
  readonly status: number;
  /** The opening tag of the report, which has the counts. */
  readonly tag: string;
}

const BUN_TEST = [process.execPath, "test", "--timeout=60000", "--reporter=junit"];

const run = async (name: string, command: ReadonlyArray<string>, output: "inherit" | number): Promise<Totals> => {
  const report = join(scratch, `${name}.xml`);
  const child = Bun.spawn([...command, `--reporter-outfile=${report}`, ...args], { stdio: ["ignore", output, output] });
  const status = await child.exited;
  return {
    status,
    tag: existsSync(report) ? (/<testsuites [^>]*>/.exec(readFileSync(report, "utf8"))?.[0] ?? "") : "",
  };
};

/**
 * Much of a test's time is waiting, so two halves run at once. Each needs a mount namespace of its own: a test that makes
 * one would otherwise keep the other half's mounts alive. The second half's output is shown last.
 */
const runInHalves = async (): Promise<ReadonlyArray<Totals>> => {
  const log = join(scratch, "second.log");
  const fd = openSync(log, "a");
  const totals = await Promise.all([
    run("first", ["unshare", "--mount", ...BUN_TEST, "--shard=1/2"], "inherit"),
    run("second", ["unshare", "--mount", ...BUN_TEST, "--shard=2/2"], fd),
  ]);
  closeSync(fd);
  await Bun.spawn(["cat", log], { stdout: "inherit" }).exited;
  return totals;
};

const canSplit = hasNamespace && args.length === 0 && availableParallelism() > 1;
const totals = canSplit ? await runInHalves() : [await run("all", BUN_TEST, "inherit")];
for (const { status, tag } of totals) {
  if (tag === "") exitWith(`bun test exited with status ${status} and wrote no report.`);
}

const count = (name: string): number =>
  totals.reduce((sum, { tag }) => sum + Number(new RegExp(` ${name}="(\\d+)"`).exec(tag)?.[1]), 0);
const failed = count("failures");
const skipped = count("skipped");
const skipsFail = skipped > 0 && Boolean(process.env.CI);

if (skipsFail) console.error("CI has root and every tool, so no test may be skipped there.");
console.log(
  `${count("tests") - failed - skipped} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`,
);
process.exit(totals.some(({ status }) => status !== 0) || skipsFail ? 1 : 0);
