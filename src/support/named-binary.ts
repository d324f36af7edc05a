/** MEMFSD_BINARY, which names an executable to run in place of the package's source. */
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { version } from "../../package.json";
import { CannotStart } from "./plain-problem.ts";

const verified = new Set<string>();

/** Why the program cannot serve this client, if it cannot. The two talk in a way that may change with each version. */
const flawOf = (path: string): string | undefined => {
  // Loaded only now, since every start of memfsd loads this file.
  const { spawnSync }: typeof import("node:child_process") = createRequire(process.execPath)("node:child_process");
  const { error, stdout } = spawnSync(path, ["--version"], {
    env: { PATH: process.env.PATH },
    stdio: ["ignore", "pipe", "ignore"],
    encoding: "utf8",
    timeout: 30_000,
    killSignal: "SIGKILL",
  });
  const code = (error as NodeJS.ErrnoException | undefined)?.code;
  if (code === "ENOENT" || code === "EACCES" || code === "ENOTDIR") return "is not an executable file";
  const found = /^memfsd (\S+)\n$/.exec(stdout ?? "")?.[1];
  if (found === undefined) return "does not answer --version as memfsd does";
  return found === version ? undefined : `is memfsd ${found}`;
};

/** Its absolute path. Throws unless it is this version of memfsd. */
export const namedBinary = (given: string): string => {
  const path = resolve(given);
  const flaw = verified.has(path) ? undefined : flawOf(path);
  if (flaw !== undefined) {
    throw new CannotStart(
      `MEMFSD_BINARY is ${path}, which ${flaw}. Set it to the path of memfsd ${version}, or unset it.`,
    );
  }
  verified.add(path);
  return path;
};
