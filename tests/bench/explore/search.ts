/** Runs `memfsd explore crashes` on a daemon of its own, and measures it. */
import { writeFileSync } from "node:fs";
import { startMemfsd } from "../../long/daemons.ts";
import { run } from "../../support/commands.ts";
import { ensure } from "../client.ts";
import { cpuSeconds, freshTmpfs, statusBytes } from "../contestants.ts";

const FLAGS = ["--size", "1G", "--inodes", "1m", "--snapshot-size", "1G", "--faults", "--log-level", "error"];
const POLL_MS = 100;

/** A check that never looks at the mount gives no verdict. */
export const SLIGHTEST_CHECK = "test -e data";

/**
 * The scripts run in the mount. They find `input` in the file `$INPUT`, and may write to the file `$LOG`.
 * The search is cut short when `shouldStop({ cpu, log })` says so, and then has no `report`.
 */
export const search = async (binary, { setup = ":", workload, input = "", check, maxStates, shouldStop }) => {
  await using scratch = await freshTmpfs();
  await using daemon = await startMemfsd(FLAGS, binary);
  const env = { ...process.env, INPUT: `${scratch.path}/input`, LOG: `${scratch.path}/log` };
  writeFileSync(env.INPUT, input);
  writeFileSync(env.LOG, "");
  run(["sh", "-c", setup], { cwd: daemon.path, env });

  const cpuBefore = cpuSeconds(daemon.pid);
  const start = performance.now();
  const readCpu = () => cpuSeconds(daemon.pid) - cpuBefore;
  const readLog = () => Bun.file(env.LOG).text();
  const flags = ["--workload", workload, "--check", check, "--max-states", `${maxStates}`, "--json"];
  const command = Bun.spawn([binary, "explore", "crashes", daemon.path, ...flags], { env, stderr: "pipe" });
  const printed = Promise.all([command.stdout.text(), command.stderr.text()]);
  while ((await Promise.race([command.exited, Bun.sleep(POLL_MS)])) === undefined) {
    if (shouldStop === undefined) continue;
    const log = await readLog();
    if (!shouldStop({ cpu: readCpu(), log })) continue;
    command.kill("SIGKILL");
    await daemon.kill();
    return { log };
  }
  const seconds = (performance.now() - start) / 1000;
  const [stdout, stderr] = await printed;
  ensure(command.exitCode === 0 || command.exitCode === 1, `${workload} could not be explored: ${stderr}`);
  return {
    report: JSON.parse(stdout),
    log: await readLog(),
    seconds,
    cpu: readCpu(),
    peakBytes: statusBytes(daemon.pid, "VmHWM"),
  };
};

/** The text of `lineOf(0)`, `lineOf(1)` and so on. */
export const lines = (count, lineOf) => Array.from({ length: count }, (_, index) => `${lineOf(index)}\n`).join("");
