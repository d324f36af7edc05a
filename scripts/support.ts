/** What the scripts that mount have in common. */
import { mkdtempSync, realpathSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { mountTable } from "../src/support/mount-table.ts";

export const BINARY: string = join(import.meta.dir, "../dist/memfsd");

export function exitWith(message: string): never {
  console.error(message);
  process.exit(1);
}

/**
 * Starts this script again in a mount namespace of its own, so that no mount can outlive it or hang anyone else.
 * Returns true in that second run, and false if it cannot be had.
 */
export const enterMountNamespace = async (): Promise<boolean> => {
  if (process.env.IN_MOUNT_NAMESPACE === "1") return true;
  if (Bun.which("unshare") === null || !Bun.spawnSync(["unshare", "--mount", "true"]).success) return false;
  const again = Bun.spawn(["unshare", "--mount", ...process.argv], {
    env: { ...process.env, IN_MOUNT_NAMESPACE: "1" },
    stdio: ["inherit", "inherit", "inherit"],
  });
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => again.kill(signal));
  process.exit(await again.exited);
};

export interface Daemon extends AsyncDisposable {
  readonly path: string;
  readonly pid: number;
}

/** Runs a filesystem daemon that stays in the foreground and unmounts on SIGTERM, and waits for its mount. */
export const startDaemon = async (command: (path: string) => ReadonlyArray<string>): Promise<Daemon> => {
  const path = realpathSync(mkdtempSync(join(tmpdir(), "memfsd-")));
  const daemon = Bun.spawn([...command(path)], { stdio: ["ignore", "inherit", "inherit"] });
  while (!mountTable().some((mount) => mount.path === path)) {
    if (daemon.exitCode !== null) {
      rmdirSync(path);
      exitWith(`${command(path).join(" ")} did not mount.`);
    }
    await Bun.sleep(1);
  }
  return {
    path,
    pid: daemon.pid,
    async [Symbol.asyncDispose]() {
      daemon.kill("SIGTERM");
      await daemon.exited;
      rmdirSync(path);
    },
  };
};

export const startMemfsd = (flags: ReadonlyArray<string>): Promise<Daemon> =>
  startDaemon((path) => [BINARY, "mount", path, ...flags]);
