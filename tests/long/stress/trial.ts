/** One workload on one fresh mount. Only child processes touch the mount, so a hang cannot reach this one. */
import { closeSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MNT_DETACH } from "../../../ffi/constants.ts";
import { umount } from "../../../ffi/mount.ts";
import { connect } from "../../../src/client/connect.ts";
import type { Status, TraceRecord } from "../../../src/control/schema.ts";
import { BINARY } from "../daemons.ts";
import { faultsOfLosses, TRACED_OPS } from "./lost-files.ts";
import type { Workload } from "./workloads.ts";

export interface TrialResult {
  /** Empty after a pass. */
  readonly faults: ReadonlyArray<string>;
  readonly seconds: number;
  readonly requests: number;
  /** Where the logs are, after a failure. */
  readonly evidence: string;
}

const TRACE_REST_MS = 50;

/** The leaders of the process groups that are running. */
const groups = new Set<number>();

export const killChildren = (): void => {
  for (const leader of groups) process.kill(-leader, "SIGKILL");
  groups.clear();
};

const start = (command: ReadonlyArray<string>, log: string): Bun.Subprocess => {
  const output = openSync(log, "a");
  const child = Bun.spawn([...command], {
    stdio: ["ignore", output, output],
    detached: true,
    onExit: ({ pid }) => void groups.delete(pid),
  });
  closeSync(output);
  groups.add(child.pid);
  return child;
};

const statusOf = async (mount: string): Promise<Status> => Bun.$`${BINARY} status ${mount} --json --wait 10`.json();

/** What `df` and the daemon say is taken. */
const usageOf = async (mount: string): Promise<string> => {
  const free = await Bun.$`stat --file-system --printf "%f free blocks, %d free inodes" ${mount}`.text();
  return `${free}, ${(await statusOf(mount)).memory.data} bytes of data`;
};

const countAnswers = ({ requests }: Status, errno: string): number =>
  Object.values(requests.byOperation).reduce((sum, answers) => sum + (answers[errno] ?? 0), 0);

/** Starts a trace. The result ends it, and returns its records, or undefined if some were dropped. */
const startTrace = async (mount: string): Promise<() => Promise<ReadonlyArray<TraceRecord> | undefined>> => {
  const client = await connect(mount, "trace");
  const lease = await client.ask("traceStart", { op: TRACED_OPS, neverExpires: true });
  const records: Array<TraceRecord> = [];
  let isEnding = false;
  const readAll = async (): Promise<boolean> => {
    for (;;) {
      const isLastRound = isEnding;
      const batch = await client.ask("traceRead", lease);
      records.push(...batch.records);
      if (batch.lost > 0) return false;
      if (batch.hasMore) continue;
      if (isLastRound) return true;
      await Bun.sleep(TRACE_REST_MS);
    }
  };
  const isWhole = readAll().catch(() => false);
  return async () => {
    isEnding = true;
    return (await isWhole) ? records : undefined;
  };
};

/** Runs the workload, deletes what it leaves, and reports what is wrong. Returns the number of requests. */
const exercise = async (
  workload: Workload,
  mount: string,
  evidence: string,
  mayLoseData: boolean,
  report: (fault: string) => void,
): Promise<number> => {
  const log = join(evidence, "tool.log");
  const run = (command: ReadonlyArray<string>): Promise<number> => start(command, log).exited;
  const work = join(mount, "work");

  await statusOf(mount);
  const first = await usageOf(mount);
  const endTrace = mayLoseData ? await startTrace(mount) : undefined;
  await run(["mkdir", work]);
  for (const command of workload.commands(evidence)) {
    const status = await run(["env", `--chdir=${work}`, ...command]);
    if (status !== 0) report(`${workload.tool} exited with status ${status}`);
  }
  if (/skipping stress/.test(readFileSync(log, "utf8"))) report("stress-ng skipped its stressor");

  // chattr fails on links and devices, which have no flags to clear. If it matters, rm says so.
  await run(["chattr", "-Rf", "-ia", work]);
  if ((await run(["rm", "-r", work])) !== 0) report("the files could not be deleted");
  // The daemon frees the memory of deleted files in steps, once it is idle.
  let last = await usageOf(mount);
  for (let tries = 0; last !== first && tries < 10; tries++) last = await Bun.sleep(200).then(() => usageOf(mount));
  if (last !== first) report(`began with ${first}, and ended with ${last}`);

  const status = await statusOf(mount);
  const eioCount = countAnswers(status, "EIO");
  const records = await endTrace?.();
  if (records !== undefined) {
    const log = readFileSync(join(evidence, "daemon.log"), "utf8");
    const copyEioCount = status.requests.byOperation.COPY_FILE_RANGE?.EIO ?? 0;
    for (const fault of faultsOfLosses({ log, records, lostBytes: status.lostBytes, eioCount, copyEioCount }))
      report(fault);
  } else if (mayLoseData) report("the trace is not whole, so the losses cannot be judged");
  else if (eioCount > 0) report(`${eioCount} answers were EIO`);
  if (workload.provokes !== undefined && countAnswers(status, workload.provokes) === 0) {
    report(`no answer was ${workload.provokes}`);
  }
  return status.requests.total;
};

export const runTrial = async (workload: Workload, cache: string, timeoutSeconds: number): Promise<TrialResult> => {
  const evidence = mkdtempSync(join(tmpdir(), "memfsd-stress-"));
  const mount = join(evidence, "mount");
  const log = join(evidence, "daemon.log");
  mkdirSync(mount);
  const faults: Array<string> = [];
  // The writeback cache accepts writes to a full mount. What outgrows the overdraft must be logged, and read as EIO.
  const mayLoseData = cache === "writeback" && workload.provokes === "ENOSPC";

  const began = performance.now();
  const daemon = start([BINARY, "mount", mount, "--cache", cache, "--allow-other", ...workload.mountFlags], log);
  // The daemon's death aborts the connection, which frees whatever waits on it.
  const watchdog = setTimeout(() => {
    faults.push(`hung: not done after ${timeoutSeconds} s`);
    killChildren();
  }, timeoutSeconds * 1000);

  const requests = await exercise(workload, mount, evidence, mayLoseData, (fault) => faults.push(fault)).catch(() => {
    faults.push("the mount stopped answering");
    return 0;
  });
  daemon.kill("SIGTERM");
  if ((await daemon.exited) !== 0) faults.push(`the daemon ended with ${daemon.signalCode ?? daemon.exitCode}`);
  clearTimeout(watchdog);
  if (umount(mount, MNT_DETACH) === 0) faults.push("the mount was left behind");
  const error = mayLoseData ? /^memfsd: ERROR(?! Lost data of )/m : /^memfsd: ERROR/m;
  if (error.test(readFileSync(log, "utf8"))) faults.push("the daemon logged an ERROR");

  if (faults.length === 0) rmSync(evidence, { recursive: true });
  return { faults, seconds: (performance.now() - began) / 1000, requests, evidence };
};
