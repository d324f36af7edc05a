/** Starting memfsd as another process, with a channel to it. */
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { CHANNEL_FD } from "../control/launch.ts";
import { selfCommand } from "../support/entry-points.ts";
import { PlainProblem } from "../support/plain-problem.ts";

export interface SpawnOptions {
  /**
   * Whether a shell starts the process and leaves, so that it is not our child. `bun test` kills every child that it
   * knows of when a test times out, and the mount that a suite shares must outlive that.
   */
  readonly isOrphan?: boolean;
  /** Whether an orphan's exit status, as a shell gives it, is the last line on the channel. */
  readonly tellsStatus?: boolean;
  readonly cwd?: string | undefined;
  readonly stderr?: "inherit" | "ignore" | "pipe";
  /** Becomes descriptor 4. */
  readonly descriptor?: number | undefined;
}

export interface Spawned {
  /** Our end of the channel, which closes when the process has ended. */
  readonly channel: Socket;
  /** Its stderr, if that is a pipe. */
  readonly log: Socket | undefined;
}

const ORPHANED = '"$@" &';

/** The shell that waits keeps neither the present directory nor stderr, where it would say "Killed". */
const WATCHED = `{ "$@" & cd /; exec 2>/dev/null; wait $!; echo $? >&${CHANNEL_FD}; } &`;

export const spawnWithLog = (args: ReadonlyArray<string>, options: SpawnOptions): Promise<Spawned> =>
  new Promise<Spawned>((resolve, reject) => {
    const { isOrphan, tellsStatus, cwd, stderr = "ignore", descriptor = "ignore" } = options;
    const shell = isOrphan && existsSync("/bin/sh") ? ["/bin/sh", "-c", tellsStatus ? WATCHED : ORPHANED, "sh"] : [];
    const [program = "", ...rest] = [...shell, ...selfCommand(), ...args];
    const { PATH, HOME, XDG_CACHE_HOME } = process.env;
    const child = spawn(program, rest, {
      cwd,
      env: { PATH, HOME, XDG_CACHE_HOME },
      stdio: ["ignore", "ignore", stderr, "pipe", descriptor],
      detached: true,
    });
    child.on("error", reject).unref();
    if (child.pid === undefined) return;
    const [channel, log] = [CHANNEL_FD, 2].map((fd) => (child.stdio[fd] as Socket | null)?.on("error", () => {}));
    resolve({ channel: channel as Socket, log });
  }).catch((error: Error) => {
    throw new PlainProblem(`cannot start the daemon: ${error.message}`);
  });

export const spawnSelf = async (args: ReadonlyArray<string>, options: SpawnOptions = {}): Promise<Socket> =>
  (await spawnWithLog(args, options)).channel;

/** The next line that the process writes, or undefined if it ends first. It writes one line for each request. */
export const nextLine = (channel: Socket): Promise<string | undefined> =>
  new Promise((resolve) => {
    if (channel.destroyed) return resolve(undefined);
    let line = "";
    const finish = (result?: string): void => {
      channel.off("data", collect).off("close", close);
      resolve(result);
    };
    const collect = (text: string): void => {
      line += text;
      if (line.endsWith("\n")) finish(line);
    };
    const close = (): void => finish();
    channel.setEncoding("utf8").on("data", collect).on("close", close);
  });
