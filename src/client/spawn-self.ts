/** Starting memfsd as another process, with a channel to it. */
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { CHANNEL_FD } from "../control/launch.ts";
import { SELF } from "../support/entry-points.ts";
import { PlainProblem } from "../support/plain-problem.ts";

export interface SpawnOptions {
  /**
   * Whether a shell starts the process and leaves, so that it is not our child. `bun test` kills every child that it
   * knows of when a test times out, and the mount that a suite shares must outlive that.
   */
  readonly isOrphan?: boolean;
  readonly cwd?: string;
  readonly stderr?: "inherit" | "ignore";
  /** Becomes descriptor 4. */
  readonly descriptor?: number | undefined;
}

const ORPHANED = ["/bin/sh", "-c", '"$@" &', "sh"];

/** Resolves to our end of the channel, which closes when the process has ended. */
export const spawnSelf = (args: ReadonlyArray<string>, options: SpawnOptions = {}): Promise<Socket> =>
  new Promise<Socket>((resolve, reject) => {
    const { isOrphan, cwd, stderr = "ignore", descriptor = "ignore" } = options;
    const [program = "", ...rest] = [...(isOrphan && existsSync("/bin/sh") ? ORPHANED : []), ...SELF, ...args];
    const { PATH, HOME, XDG_CACHE_HOME } = process.env;
    const child = spawn(program, rest, {
      cwd,
      env: { PATH, HOME, XDG_CACHE_HOME },
      stdio: ["ignore", "ignore", stderr, "pipe", descriptor],
      detached: true,
    });
    child.on("error", reject).unref();
    if (child.pid !== undefined) resolve((child.stdio[CHANNEL_FD] as Socket).on("error", () => {}));
  }).catch((error: Error) => {
    throw new PlainProblem(`cannot start the daemon: ${error.message}`);
  });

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
