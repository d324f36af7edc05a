/** Starting memfsd as a helper process, with a channel to it. This runs on Node too. */
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { Channel } from "./channel.ts";
import { CHANNEL_FD, selfCommand } from "./entry-points.ts";
import { helperOptions } from "./environment.ts";
import { CannotStart } from "./plain-problem.ts";

export interface HelperOptions {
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

export interface Helper {
  /** Our end of the channel, which closes when the process has ended. */
  readonly channel: Channel;
  /** Its stderr, if that is a pipe. */
  readonly log: Channel | undefined;
}

const ORPHANED = '"$@" &';

/** The shell that waits keeps neither the present directory nor stderr, where it would say "Killed". */
const WATCHED = `{ "$@" & cd /; exec 2>/dev/null; wait $!; echo $? >&${CHANNEL_FD}; } &`;

export const startHelper = (args: ReadonlyArray<string>, options: HelperOptions = {}): Promise<Helper> =>
  new Promise<Helper>((resolve, reject) => {
    const { isOrphan, tellsStatus, cwd, stderr = "ignore", descriptor = "ignore" } = options;
    const shell = isOrphan && existsSync("/bin/sh") ? ["/bin/sh", "-c", tellsStatus ? WATCHED : ORPHANED, "sh"] : [];
    const [program = "", ...rest] = [...shell, ...selfCommand(), ...args];
    const child = spawn(program, rest, {
      ...helperOptions(),
      cwd,
      stdio: ["ignore", "ignore", stderr, "pipe", descriptor],
    });
    child.on("error", reject).unref();
    if (child.pid === undefined) return;
    const channelAt = (fd: number): Channel => new Channel(child.stdio[fd] as Socket);
    resolve({ channel: channelAt(CHANNEL_FD), log: stderr === "pipe" ? channelAt(2) : undefined });
  }).catch((error: Error) => {
    throw new CannotStart(`cannot start the daemon: ${error.message}`);
  });
