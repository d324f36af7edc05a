/** A workload, and a check or a dump, that are other programs: the subject of an exploration by the command. */
import { closeSync, constants, fstatSync, openSync } from "node:fs";
import { describeErrno } from "../../ffi/errno.ts";
import { close, write } from "../../ffi/io.ts";
import { connectTo } from "../../ffi/sockets.ts";
import type { Client } from "../client/connect.ts";
import type { Subject, WorkloadRun } from "../client/explore.ts";
import { requestText } from "../client/http.ts";
import type { RunResult } from "../control/exploring.ts";
import { attempt } from "../support/attempts.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import type { Confinement } from "./script-host/messages.ts";
import { type HostedResult, NotStarted, ScriptHost } from "./script-host/script-host.ts";
import { reportSync } from "./script-host/syncs.ts";

export interface Scripts {
  /** A program and its arguments. */
  readonly workload: ReadonlyArray<string>;
  /** The workload's stdin. */
  readonly input?: Uint8Array | undefined;
  readonly check: string | undefined;
  readonly dump: string | undefined;
}

/** Where scripts run. */
export interface Place {
  readonly cwd: string;
  /** `NAME=value` entries in which each character holds one raw byte. */
  readonly environment: ReadonlyArray<string>;
  readonly confinement?: Confinement;
  /** Is shown each run of a script. */
  readonly onResult?: (script: string, result: HostedResult) => void;
}

export const shell = (script: string): ReadonlyArray<string> => ["/bin/sh", "-c", script];

const resultIn =
  ({ onResult }: Place, script: string) =>
  (result: HostedResult): RunResult => {
    onResult?.(script, result);
    const { status, stdout, stderr, killed } = result;
    const printed = Buffer.concat([stdout, stderr]).toString().trim() || (status ? `exit status ${status}` : "");
    return {
      result: status === undefined ? "timed out" : status === 0 ? "passed" : "failed",
      output: printed,
      killed,
    };
  };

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

/** Returns a connection at whose closing the daemon ends the exploration, and puts the tree back. */
const openLifeline = ({ socket }: Client, id: string): number => {
  const fd = connectTo(socket);
  const request = requestText("exploreEnd", JSON.stringify({ id, onDisconnect: true }));
  const result = fd < 0 ? fd : write(fd, Buffer.from(request));
  if (result < 0) throw PlainProblem.cannot("reach the daemon", describeErrno(-result));
  return fd;
};

export const scriptSubject = async (
  scripts: Scripts,
  client: Client,
  place: Place,
  signal: AbortSignal,
): Promise<Subject & Disposable> => {
  const { cwd, environment, confinement } = place;
  // A filter cannot be removed, so what is not to be watched needs a host of its own.
  const [plain, watched] = await Promise.all([
    ScriptHost.start("plain", confinement),
    ScriptHost.start("watch", confinement),
  ]);
  const common = { cwd, environment, signal };
  let hasStarted = false;
  let lifeline: number | undefined;
  const { check, dump } = scripts;
  return {
    prints: true,
    holdLifeline(id) {
      lifeline = openLifeline(client, id);
      plain.hold(lifeline);
      watched.hold(lifeline);
    },
    async workload(run) {
      const host = run.isWatched && watched.watching !== undefined ? watched : plain;
      const stdout = openStdout(run);
      try {
        const result = await host.run(scripts.workload, {
          ...common,
          environment: run.terminal === undefined ? environment : withoutPagers(environment),
          input: scripts.input,
          stdout,
          timeout: run.timeout,
          extraTime: run.heldTime,
          onCall: (call) => reportSync(call, client.mount.device, run),
        });
        hasStarted = true;
        return { ...resultIn(place, scripts.workload.join(" "))(result), watching: host.watching };
      } catch (error) {
        // A program that lies in the mount can meet an injected error while it is loaded.
        if (!hasStarted || !(error instanceof NotStarted)) throw error;
        return { result: "failed", output: error.message, watching: host.watching };
      } finally {
        closeSync(stdout);
      }
    },
    check:
      check === undefined
        ? undefined
        : ({ timeout, output }) =>
            plain.run(shell(check), { ...common, input: output, timeout }).then(resultIn(place, check)),
    dump:
      dump === undefined
        ? undefined
        : ({ timeout, onOutput }) =>
            plain.run(shell(dump), { ...common, stdout: onOutput, timeout }).then(resultIn(place, dump)),
    [Symbol.dispose]() {
      plain.close();
      watched.close();
      if (lifeline !== undefined) close(lifeline);
    },
  };
};
