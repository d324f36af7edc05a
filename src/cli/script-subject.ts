/** A workload and a check that are shell scripts, as the subject of an exploration. */
import { closeSync, constants, openSync } from "node:fs";
import type { Subject } from "../client/explore.ts";
import type { RunResult } from "../control/exploring.ts";
import type { Mount } from "../support/mount-table.ts";
import { type HostedResult, ScriptHost } from "./script-host/script-host.ts";
import { reportSync } from "./script-host/syncs.ts";

const shell = (script: string): ReadonlyArray<string> => ["/bin/sh", "-c", script];

const resultOf = ({ status, stdout, stderr, killed }: HostedResult): RunResult => ({
  result: status === undefined ? "timed out" : status === 0 ? "passed" : "failed",
  output: Buffer.concat([stdout, stderr]).toString().trim() || (status ? `exit status ${status}` : ""),
  killed,
});

export const scriptSubject = async (
  scripts: { readonly workload: string; readonly check: string },
  mount: Mount,
  signal: AbortSignal,
): Promise<Subject & Disposable> => {
  // A filter cannot be removed, so what is not to be watched needs a host of its own.
  const [plain, watched] = await Promise.all([ScriptHost.start("plain"), ScriptHost.start("watch")]);
  const common = { cwd: mount.path, signal };
  return {
    prints: true,
    async workload(run) {
      const host = run.isWatched && watched.watching !== undefined ? watched : plain;
      const stdout = openSync(run.outputPath, constants.O_WRONLY | constants.O_NOFOLLOW);
      try {
        const result = await host.run(shell(scripts.workload), {
          ...common,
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
    async check({ timeout, output }) {
      return resultOf(await plain.run(shell(scripts.check), { ...common, input: output, timeout }));
    },
    [Symbol.dispose]() {
      plain.close();
      watched.close();
    },
  };
};
