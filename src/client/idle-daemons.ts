/** Daemons that have finished with a mount, and wait for the next. Starting a runtime is most of what a mount costs. */
import { selfCommand } from "../support/entry-points.ts";
import { readIfPresent, readLinkIfPresent } from "../support/proc.ts";
import type { DaemonProcess } from "./daemon-process.ts";

const MOST_IDLE = 4;

const OWN = "/proc/thread-self";
const RIGHTS = /^(?:Umask|Uid|Gid|Groups|Cap\w+|NoNewPrivs|Seccomp\w*):.*$/gm;
const PLACES = ["root", "ns/mnt", "ns/user", "ns/net", "ns/pid_for_children"];

/** What a daemon that started now would inherit and could not change. One that inherited anything else is not used. */
export const inheritance = (): string =>
  JSON.stringify([
    selfCommand(),
    readIfPresent(`${OWN}/status`)?.match(RIGHTS),
    PLACES.map((name) => readLinkIfPresent(`${OWN}/${name}`)),
    ["cgroup", "limits"].map((name) => readIfPresent(`${OWN}/${name}`)),
  ]);

/** The last to have finished comes last, and is the first to be used: it has the longest to wait before it leaves. */
const idle: Array<{ readonly daemon: DaemonProcess; readonly inherited: string }> = [];

export const keepIdle = (daemon: DaemonProcess, inherited: string): void => {
  idle.push({ daemon, inherited });
  if (idle.length > MOST_IDLE) idle.shift()?.daemon.abandon();
};

/** The daemon may have been killed, or be about to leave. */
export const takeIdle = (inherited: string): DaemonProcess | undefined => {
  for (let last = idle.pop(); last !== undefined; last = idle.pop()) {
    if (last.inherited === inherited && !last.daemon.hasGone) return last.daemon;
    last.daemon.abandon();
  }
  return undefined;
};
