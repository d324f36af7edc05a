/** Decides what this process is, with as few imports as can be: the serving thread starts while the rest loads. */
import { basename } from "node:path";
import { isCommandLine } from "./cli/command-names.ts";
import { startWorkerEarly } from "./daemon/spare-worker.ts";
import { COMPLETE, FLUSHER, GUARD, LAUNCHED, SCRIPT_HOST, UNMOUNTER } from "./support/entry-points.ts";
import { EXIT, failureStatus, setFailureStatus } from "./support/exit-statuses.ts";
import { catchStopSignals } from "./support/signals.ts";

const args = process.argv.slice(2);
const [first = "--help"] = args;
const isCommand = isCommandLine(args);

/** mount(8) runs `mount.TYPE SOURCE DIR -o …`. For the type `fuse.memfsd`, as in a remount, that may be `memfsd` itself. */
const isMountHelper =
  basename(process.argv0).startsWith("mount.") ||
  (!isCommand && args[2] === "-o" && args.slice(0, 2).every((arg) => !arg.startsWith("-")));

// Reports a module that fails to load. Under a low `ulimit -v` or `ulimit -d` Bun has no JIT, which FFI needs.
const cannotLoad = (error: Error): never => {
  const remedy = error.message.includes("JIT") ? "\nBun needs more address space: raise ulimit -v and ulimit -d." : "";
  console.error(`memfsd: cannot start: ${error.message}${remedy}`);
  process.exit(failureStatus());
};

if (first === LAUNCHED) {
  catchStopSignals("daemon");
  startWorkerEarly();
  (await import("./daemon/launched.ts").catch(cannotLoad)).runLaunched(args[1] ?? "");
} else if (first === FLUSHER) {
  await (await import("./cli/flusher.ts")).runFlusher();
} else if (first === GUARD) {
  (await import("./daemon/notifier/guard.ts")).runGuard(args[1] ?? "");
} else if (first === UNMOUNTER) {
  await (await import("./cli/unmounter.ts")).runUnmounter(Number(args[1]), args[2] ?? "");
} else if (first === SCRIPT_HOST) {
  (await import("./cli/script-host/main.ts")).runScriptHost(args[1] === "watch", args[2]);
} else if (first === COMPLETE) {
  console.log((await import("./cli/completion/complete.ts")).complete(args[1] ?? "", args[2]).join("\n"));
} else if (isMountHelper) {
  catchStopSignals("client");
  (await import("./cli/mount-helper.ts").catch(cannotLoad)).runMountHelper(args);
} else {
  const isMount = first === "mount" || !isCommand;
  if (isCommand && first === "explore") setFailureStatus(EXIT.noVerdict);
  catchStopSignals(isMount ? "daemon" : "client");
  // With --daemon it is another process that serves.
  if (isMount && !args.includes("--daemon")) startWorkerEarly();
  (await import("./cli/cli.ts").catch(cannotLoad)).runCli(args, isCommand);
}
