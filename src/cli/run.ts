import { tmpdir } from "node:os";
import { Argument, Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { launch } from "../daemon/launcher.ts";
import { onStopSignal, signalStatus } from "../daemon/signals.ts";
import { reportProblem } from "../logging.ts";
import { readIfPresent } from "../proc.ts";
import { adoptSettings } from "./adopt-settings.ts";
import { givenOptions, mountFlags } from "./mount-flags.ts";
import { argument } from "./parameters.ts";

const OTHER_SIGNALS = ["SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;

/** A terminal sends Ctrl-C and Ctrl-\ to its whole foreground group, and a second one makes many programs quit rudely. */
const cameFromTerminal = (signal: NodeJS.Signals): boolean => {
  const stat = readIfPresent("/proc/self/stat") ?? "";
  const [, , group, , , foreground] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return (signal === "SIGINT" || signal === "SIGQUIT") && group !== undefined && group === foreground;
};

/** Returns the command's exit status, or what a shell would give if it cannot be started. */
const supervise = (command: ReadonlyArray<string>, TMPDIR: string): Effect.Effect<number> =>
  Effect.try({
    try: () => Bun.spawn([...command], { env: { ...process.env, TMPDIR }, stdio: ["inherit", "inherit", "inherit"] }),
    catch: (error) => error as NodeJS.ErrnoException,
  }).pipe(
    Effect.flatMap((child) => {
      const passOn = (signal: NodeJS.Signals): void => void (cameFromTerminal(signal) || child.kill(signal));
      onStopSignal(passOn);
      for (const signal of OTHER_SIGNALS) process.on(signal, () => passOn(signal));
      return Effect.map(
        Effect.promise(() => child.exited),
        (status) => (child.signalCode === null ? status : signalStatus(child.signalCode)),
      );
    }),
    Effect.catch(({ code, message }) => {
      const reason = code === "ENOENT" ? "no such command." : message;
      return Effect.as(
        reportProblem({ message: `cannot run ${command[0]}: ${reason}` }),
        code === "ENOENT" ? 127 : 126,
      );
    }),
  );

export const runCommand = Command.make(
  "run",
  { command: argument("COMMAND", "The program and its arguments, after --").pipe(Argument.atLeast(1)), ...mountFlags },
  Effect.fnUntraced(function* (input) {
    const options = givenOptions(input);
    yield* adoptSettings(options);
    process.exitCode = yield* Effect.acquireUseRelease(
      Effect.interruptible(launch({ directory: tmpdir(), isTemporary: true, options })),
      ({ path }) => supervise(input.command, path),
      ({ stop }) => stop,
    );
  }),
).pipe(
  Command.withDescription("Run COMMAND with TMPDIR on a new mount, which is gone afterwards"),
  Command.withExamples([{ command: "memfsd run --size 2G -- make check" }]),
);
