/** A workload, and a check or a dump, that are other programs: the subject of an exploration by the command. */
import { closeSync, constants, fstatSync, openSync } from "node:fs";
import type { Subject, WorkloadRun } from "../client/explore.ts";
import type { RunResult } from "../control/exploring.ts";
import { attempt } from "../support/attempts.ts";
import type { Mount } from "../support/mount-table.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { ownStrings } from "../support/proc.ts";
import { type HostedResult, ScriptHost } from "./script-host/script-host.ts";
import { reportSync } from "./script-host/syncs.ts";

export interface Scripts {
  readonly workload: string;
  readonly check: string | undefined;
  readonly dump: string | undefined;
}

const shell = (script: string): ReadonlyArray<string> => ["/bin/sh", "-c", script];

const resultOf = ({ status, stdout, stderr, killed }: HostedResult): RunResult => ({
  result: status === undefined ? "timed out" : status === 0 ? "passed" : "failed",
  output: Buffer.concat([stdout, stderr]).toString().trim() || (status ? `exit status ${status}` : ""),
  killed,
});

/** A program that sees a terminal may start a pager, which would wait for a key. */
const withoutPagers = (environment: ReadonlyArray<string>): ReadonlyArray<string> => {
  const isPager = (entry: string): boolean => /^\w*PAGER=/.test(entry);
  const names = new Set(["PAGER", "GIT_PAGER", ...environment.filter(isPager).map((entry) => entry.split("=")[0])]);
  return [...environment.filter((entry) => !isPager(entry)), ...names.values().map((name) => `${name}=cat`)];
};

const openStdout = ({ outputPath, terminal }: WorkloadRun): number => {
  const flags = constants.O_WRONLY | constants.O_NOFOLLOW | constants.O_NOCTTY;
  if (terminal === undefined) return openSync(outputPath, flags);
  const fd = attempt(() => openSync(terminal.path, flags));
  if (fd !== undefined && fstatSync(fd).dev === terminal.device) return fd;
  if (fd !== undefined) closeSync(fd);
  throw PlainProblem.cannot(
    "open the daemon's terminal, which --promise needs",
    `${terminal.path} is not that one here`,
    "Explore as the daemon's user, and in its container.",
  );
};

export const scriptSubject = async (
  scripts: Scripts,
  mount: Mount,
  signal: AbortSignal,
): Promise<Subject & Disposable> => {
  // A filter cannot be removed, so what is not to be watched needs a host of its own.
  const [plain, watched] = await Promise.all([ScriptHost.start("plain"), ScriptHost.start("watch")]);
  const environment = ownStrings("environ");
  const common = { cwd: mount.path, environment, signal };
  const { check, dump } = scripts;
  return {
    prints: true,
    async workload(run) {
      const host = run.isWatched && watched.watching !== undefined ? watched : plain;
      const stdout = openStdout(run);
      try {
        const result = await host.run(shell(scripts.workload), {
          ...common,
          environment: run.terminal === undefined ? environment : withoutPagers(environment),
          stdout,
          timeout: run.timeout,
          extraTime: run.heldTime,
          onCall: (call) => reportSync(call, mount.device, run),
        });
        return { ...resultOf(result), watching: host.watching };
      } finally {
        closeSync(stdout);
      }
    },
    check:
      check === undefined
        ? undefined
        : ({ timeout, output }) => plain.run(shell(check), { ...common, input: output, timeout }).then(resultOf),
    dump:
      dump === undefined
        ? undefined
        : ({ timeout, onOutput }) => plain.run(shell(dump), { ...common, stdout: onOutput, timeout }).then(resultOf),
    [Symbol.dispose]() {
      plain.close();
      watched.close();
    },
  };
};
