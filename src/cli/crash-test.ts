import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { type CrashTest, crashTest, describePoint, TimedOut } from "../client/crash-test.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { fromPromise } from "../support/problem.ts";
import { connect } from "./connect.ts";
import { explainMissingScripts } from "./missing-scripts.ts";
import { print } from "./output.ts";
import { directory, script, selection, tearingSeed, timeLimit } from "./parameters.ts";
import { runScript, type ScriptResult } from "./scripts.ts";

const UNTRIED =
  "Untried: crashes that keep only some unsynced changes, such as a rename without its file's data.\n" +
  "To try those, give the same --workload and --check to: memfsd explore crashes";

export const crashTestCommand = Command.make(
  "crash-test",
  {
    directory,
    workload: script("workload", "The shell command to crash. It runs in DIR"),
    check: script("check", "The shell command that judges each crash. It reads what the workload has printed"),
    ...selection,
    seed: tearingSeed,
    timeout: timeLimit("How long one run of the workload or the check may take (default: no limit)"),
  },
  Effect.fnUntraced(function* ({ directory, workload, check, op, path, seed, timeout }) {
    const { client } = yield* connect(directory, "crash-test");
    const onResult = explainMissingScripts(client.mount.path);
    let last: ScriptResult = { status: 0, stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };
    const points = yield* fromPromise((signal) => {
      const run = async (script: string, input: Uint8Array, failure: string): Promise<void> => {
        last = await runScript(script, { cwd: client.mount.path, input, timeout, signal });
        onResult(script, last);
        if (last.status === undefined) throw new TimedOut(timeout as number);
        if (last.status !== 0) throw new PlainProblem(`${failure}, with status ${last.status}.`);
      };
      const test: CrashTest = {
        op,
        path,
        seed,
        workload: () => run(workload, new Uint8Array(), "the workload fails though the power is on"),
        check: (point) => run(check, last.stdout, `the check fails at ${describePoint(point)}`),
      };
      return crashTest(client, test, signal);
    }).pipe(Effect.tapError(() => Effect.promise(() => Bun.write(Bun.stderr, new Blob([last.stdout, last.stderr])))));
    yield* print(`The check passes at all ${points} crash points.\n${UNTRIED} ${directory}`);
  }),
).pipe(
  Command.withDescription(
    "Cut the power at each call of a workload, and check what is left. `explore` finds more bugs",
  ),
  Command.withExamples([
    {
      command: `memfsd crash-test scratch --workload "$PWD/save && echo saved" --check '! grep -q saved || test -s data'`,
    },
  ]),
);
