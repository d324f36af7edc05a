/** Starting the daemons that long runs and the benchmark work on. */
import { mkdtempSync, realpathSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { exitWith } from "../../scripts/support.ts";
import { mountTable } from "../../src/support/mount-table.ts";

export const BINARY: string = join(import.meta.dir, "../../dist/memfsd");

export interface Daemon extends AsyncDisposable {
  readonly path: string;
  readonly pid: number;
  /** Ends a memfsd that may be too busy to stop by itself, and clears its mount. */
  kill(): Promise<void>;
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
    async kill() {
      daemon.kill("SIGKILL");
      await daemon.exited;
      Bun.spawnSync([BINARY, "unmount", path, "--lazy"], { stderr: "inherit" });
    },
    async [Symbol.asyncDispose]() {
      daemon.kill("SIGTERM");
      await daemon.exited;
      rmdirSync(path);
    },
  };
};

export const startMemfsd = (flags: ReadonlyArray<string>, binary: string = BINARY): Promise<Daemon> =>
  startDaemon((path) => [binary, "mount", path, ...flags]);
