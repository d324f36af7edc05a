import { Command, Flag } from "effect/cli";
import * as Effect from "effect/Effect";
import { type CrashTest, crashTest, describePoint } from "../client/crash-test.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { fromPromise } from "../support/problem.ts";
import { connect } from "./connect.ts";
import { print } from "./output.ts";
import { directory, selection, tearingSeed } from "./parameters.ts";

const script = (name: string, description: string): Flag.Flag<string> =>
  Flag.String(name).pipe(Flag.withMetavar("SCRIPT"), Flag.withDescription(description));

const runScript = async (script: string, cwd: string, input: Uint8Array, signal: AbortSignal) => {
  const child = Bun.spawn(["/bin/sh", "-c", script], { cwd, stdin: new Blob([input]), stderr: "pipe", signal });
  const finished = Promise.all([child.exited, child.stdout.bytes(), child.stderr.bytes()]);
  // The script's own children may keep its pipes open after it has been killed.
  await child.exited;
  signal.throwIfAborted();
  const [status, output, errors] = await finished;
  return { status, output, errors };
};

export const crashTestCommand = Command.make(
  "crash-test",
  {
    directory,
    workload: script("workload", "The shell command to crash. It runs in DIR"),
    check: script("check", "The shell command that judges each crash. It reads what the workload has printed"),
    ...selection,
    seed: tearingSeed,
  },
  Effect.fnUntraced(function* ({ directory, workload, check, op, path, seed }) {
    const { client } = yield* connect(directory, "crash-test");
    let last = { status: 0, output: new Uint8Array(), errors: new Uint8Array() };
    const points = yield* fromPromise((signal) => {
      const run = async (script: string, input: Uint8Array, failure: string): Promise<void> => {
        last = await runScript(script, client.mount.path, input, signal);
        if (last.status !== 0) throw new PlainProblem(`${failure}, with status ${last.status}.`);
      };
      const test: CrashTest = {
        ...{ op, path, seed },
        workload: () => run(workload, new Uint8Array(), "the workload fails though the power is on"),
        check: (point) => run(check, last.output, `the check fails at ${describePoint(point)}`),
      };
      return crashTest(client, test, signal);
    }).pipe(Effect.tapError(() => Effect.promise(() => Bun.write(Bun.stderr, new Blob([last.output, last.errors])))));
    yield* print(`The check passes at all ${points} crash points.`);
  }),
).pipe(
  Command.withDescription("Run a workload once for each of its crash points, and check what each power cut leaves"),
  Command.withExamples([
    {
      command: `memfsd crash-test /scratch --workload './save && echo saved' --check '! grep -q saved || test -s data'`,
    },
  ]),
);
