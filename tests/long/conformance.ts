/** Runs a built copy of pjdfstest on the compiled binary. Further arguments are mount flags. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { enterMountNamespace, exitWith } from "../../scripts/support.ts";
import { startMemfsd } from "./daemons.ts";

const [suite, ...flags] = process.argv.slice(2);
if (suite === undefined) exitWith("Usage: bun run conformance PATH [mount flags], where PATH is a built pjdfstest.");
if (!existsSync(join(suite, "pjdfstest"))) exitWith(`${suite} holds no pjdfstest program: build it first.`);
if (Bun.which("prove") === null) exitWith("pjdfstest needs prove, which comes with Perl.");
if (!(await enterMountNamespace())) exitWith("pjdfstest needs root.");

await using memfsd = await startMemfsd(["--size", "1G", "--allow-other", "-o", "suid,dev", ...flags]);
const prove = Bun.spawn(["prove", "--recurse", resolve(suite, "tests")], {
  cwd: memfsd.path,
  stdio: ["ignore", "inherit", "inherit"],
});
process.exitCode = await prove.exited;
