/** Running one test of xfstests on one filesystem. */
import { chmodSync, closeSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BINARY } from "../daemons.ts";
import type { Test } from "./selection.ts";

export type Verdict = "passed" | "failed" | "not run" | "timed out";

export interface Setting {
  readonly suite: string;
  /** The directory for logs and for the suite's own results. */
  readonly logs: string;
  readonly timeoutSeconds: number;
}

/** When the namespace's first process is killed, so is every process that the test has left. */
const UNSHARE = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];

export const runTest = async (test: Test, filesystem: "tmpfs" | "memfsd", setting: Setting): Promise<Verdict> => {
  const results = join(setting.logs, filesystem);
  mkdirSync(join(results, "generic"), { recursive: true });
  const logPath = join(results, `${test.name}.log`);
  const log = openSync(logPath, "w");
  const room = mkdtempSync(join(tmpdir(), "xfstests-"));
  chmodSync(room, 0o755);

  const isMemfsd = filesystem === "memfsd";
  const idmap = isMemfsd && test.needsIdmap;
  const command = [join(import.meta.dir, "sandbox.sh"), test.name, room, isMemfsd ? BINARY : ""];
  const child = Bun.spawn([...UNSHARE, ...command], {
    cwd: setting.suite,
    env: {
      ...process.env,
      RESULT_BASE: results,
      TEST_FS_MOUNT_OPTS: idmap ? "-o size=2G,idmap" : "-o size=2G",
      TMPFS_MOUNT_OPTIONS: idmap ? "-o idmap" : "",
    },
    stdio: ["ignore", log, log],
    timeout: setting.timeoutSeconds * 1000,
    killSignal: "SIGKILL",
  });
  const stop = (): void => child.kill("SIGKILL");
  process.on("exit", stop);
  const status = await child.exited;
  process.off("exit", stop);
  closeSync(log);
  rmdirSync(room);

  if (child.signalCode === "SIGKILL") return "timed out";
  // The suite exits with 0 also when it has run nothing.
  const output = readFileSync(logPath, "utf8");
  if (status !== 0) return "failed";
  if (/^Not run:/m.test(output)) return "not run";
  return /^Passed all 1 tests/m.test(output) ? "passed" : "failed";
};
