/** What our threads and helper processes start from. docs/architecture.md has a table of them. */
import { fileURLToPath } from "node:url";
import { namedBinary } from "./named-binary.ts";

/** In the compiled binary this file has no place of its own, and the source lies in a virtual folder. */
const COMPILED_SOURCE = "file:///$bunfs/root/";
const isCompiled = decodeURIComponent(import.meta.url).startsWith(COMPILED_SOURCE);
const source = (path: string): URL => new URL(path, isCompiled ? COMPILED_SOURCE : new URL("..", import.meta.url));

export const SERVING_THREAD: URL = source("daemon/worker/main.ts");
export const NOTIFIER_THREAD: URL = source("daemon/notifier/main.ts");
export const PROC_READER_THREAD: URL = source("server/proc-reader/main.ts");

/** The first argument of a daemon that the launcher has started. It is not for users. */
export const LAUNCHED = "__launched";

/** The first argument of a process that calls syncfs(2) for a client that cannot. It is not for users. */
export const FLUSHER = "__flusher";

/** The first argument of the process that frees a killed daemon from a notification. It is not for users. */
export const GUARD = "__guard";

/** The first argument of the process behind `-o auto_unmount`. It is not for users. */
export const UNMOUNTER = "__unmounter";

/** The first argument of the process that starts the scripts of an exploration. It is not for users. */
export const SCRIPT_HOST = "__script-host";

/** The first argument of the process that a shell asks for completions. It is not for users. */
export const COMPLETE = "__complete";

/** The command that runs memfsd itself. It follows MEMFSD_BINARY as that is now, and throws if that is wrong. */
export const selfCommand = (): ReadonlyArray<string> => {
  if (isCompiled) return [process.execPath];
  if (process.env.MEMFSD_BINARY) return [namedBinary(process.env.MEMFSD_BINARY)];
  const main = fileURLToPath(source("main.ts"));
  if (process.versions.bun === undefined) return ["/bin/sh", fileURLToPath(source("../bin/with-bun")), main];
  // It must not pick up the settings of the project that it is run in.
  return [process.execPath, "--no-env-file", "--no-install", "--config=/dev/null", main];
};

/** Where a helper process finds its end of the socket pair that it shares with whoever has started it. */
export const CHANNEL_FD = 3;
