/** The variables that the processes which memfsd starts inherit. */
import { ownStrings } from "./proc.ts";

/** Bun caches the source that it runs under HOME, which may be in the tree under test. "0" turns that off. */
const CACHE_VARIABLE = "BUN_RUNTIME_TRANSPILER_CACHE_PATH";

/** How `bin/with-bun` turns it off for the command. Unlike "0", this cannot be the user's own choice. */
const COMMANDS_CACHE = `${CACHE_VARIABLE}=/dev/null/memfsd`;

/** A helper inherits only what finds Bun and fusermount3. In its own session, no signal to our process group ends it. */
export const helperOptions = () => {
  const { PATH, HOME } = process.env;
  return { env: { PATH, HOME, [CACHE_VARIABLE]: "0" }, detached: true };
};

/** What the user has given this process, for their own programs: `NAME=value`, with one byte in each character. */
export const usersEnvironment = (): ReadonlyArray<string> =>
  ownStrings("environ").filter((entry) => entry !== COMMANDS_CACHE);
