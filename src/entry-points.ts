/**
 * The modules that threads and processes start from. In the compiled binary every `import.meta.url` is that of
 * `main.ts`, so this file must stay beside that one.
 */
import { fileURLToPath } from "node:url";

export const SERVING_THREAD: URL = new URL("./daemon/thread.ts", import.meta.url);

/** The first argument of a daemon that the launcher has started. It is no interface. */
export const LAUNCHED = "__launched";

const MAIN = fileURLToPath(new URL("./main.ts", import.meta.url));

/** The command that runs memfsd itself. From source, it must not pick up the settings of the project that it is run in. */
export const SELF: ReadonlyArray<string> = MAIN.startsWith("/$bunfs/")
  ? [process.execPath]
  : [process.execPath, "--no-env-file", "--no-install", "--config=/dev/null", MAIN];
