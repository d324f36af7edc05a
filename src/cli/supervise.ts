/** Running the command of `run` with all that this process was given: bytes, descriptors and signals. */
import * as Effect from "effect/Effect";
import { reap } from "../../ffi/children.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { keepOpenOnExec } from "../../ffi/io.ts";
import { spawnCommand } from "../../ffi/spawn.ts";
import { usersEnvironment } from "../support/environment.ts";
import { EXIT } from "../support/exit-statuses.ts";
import { reportProblem } from "../support/logging.ts";
import { listIfPresent, ownStrings, readLinkIfPresent } from "../support/proc.ts";
import { onStopSignal } from "../support/signals.ts";
import { encodePath } from "../support/text.ts";

/**
 * Descriptors from the parent, such as those of `<(…)` or of make's jobserver. Bun has marked them close-on-exec, so
 * they are told from its own by what they lead to. Ask before opening anything.
 */
export const inheritedDescriptors = (): ReadonlyArray<number> =>
  listIfPresent("/proc/self/fd")
    .filter((fd) =>
      /^(?!anon_inode:|\/proc\/|\/sys\/|\/dev\/urandom)./.test(readLinkIfPresent(`/proc/self/fd/${fd}`) ?? ""),
    )
    .map(Number);

const start = (command: ReadonlyArray<string>, temporary: string): number => {
  // Bun has replaced the bytes that are not UTF-8.
  const given = ownStrings("cmdline");
  const args = command.map(
    (text, index) => (text.includes("\ufffd") && given.at(index - command.length)) || encodePath(text),
  );
  const environment = [
    ...usersEnvironment().filter((entry) => !entry.startsWith("TMPDIR=")),
    `TMPDIR=${encodePath(temporary)}`,
  ];
  return spawnCommand(args, environment);
};

/** Returns the command's exit status, or what a shell would give if it cannot be started. */
export const supervise = (
  command: ReadonlyArray<string>,
  temporary: string,
  descriptors: ReadonlyArray<number>,
): Effect.Effect<number> =>
  Effect.callback((resume) => {
    let pid = 0;
    const look = (): void => {
      const status = pid > 0 ? reap(pid) : undefined;
      if (status === undefined) return;
      pid = 0;
      resume(Effect.succeed(status));
    };
    const passOn = (signal: NodeJS.Signals): void => void (pid > 0 && process.kill(pid, signal));
    process.on("SIGCHLD", look).on("SIGUSR1", passOn).on("SIGUSR2", passOn);
    onStopSignal(passOn);
    // A signal handler alone does not keep the process alive.
    setInterval(look, 60_000);
    descriptors.forEach(keepOpenOnExec);
    pid = start(command, temporary);
    if (pid > 0) return;
    const [reason, status] =
      pid === -errnos.ENOENT ? ["no such command", EXIT.notFound] : [describeErrno(-pid), EXIT.notRunnable];
    resume(Effect.as(reportProblem({ message: `cannot run ${command[0]}: ${reason}.` }), status));
  });
