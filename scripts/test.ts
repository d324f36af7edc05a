/** Runs the tests, and ends with their counts. Arguments go to `bun test`. Where CI is set, a skip is a failure. */
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { enterMountNamespace, exitWith } from "./support.ts";

await enterMountNamespace();

const scratch = mkdtempSync(join(tmpdir(), "memfsd-report-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));
const report = join(scratch, "junit.xml");

const flags = ["--timeout=60000", "--reporter=junit", `--reporter-outfile=${report}`];
const status = await Bun.spawn([process.execPath, "test", ...flags, ...process.argv.slice(2)], {
  stdio: ["ignore", "inherit", "inherit"],
}).exited;
if (!(await Bun.file(report).exists())) exitWith(`bun test exited with status ${status} and wrote no report.`);

const totals = /<testsuites [^>]*>/.exec(readFileSync(report, "utf8"))?.[0] ?? "";
const count = (name: string): number => Number(new RegExp(` ${name}="(\\d+)"`).exec(totals)?.[1]);
const failed = count("failures");
const skipped = count("skipped");
const skipsFail = skipped > 0 && Boolean(process.env.CI);

if (skipsFail) console.error("CI has root and every tool, so no test may be skipped there.");
console.log(
  `${count("tests") - failed - skipped} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`,
);
process.exit(status !== 0 || skipsFail ? 1 : 0);
