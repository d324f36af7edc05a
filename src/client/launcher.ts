/** Starting a daemon as a process of its own, and waiting until its mount is ready. */
import { rmdirSync } from "node:fs";
import type { GivenOption } from "../control/given-options.ts";
import { KEEP, type Launch, type LaunchReport, STOP } from "../control/launch.ts";
import { isDead } from "../control/liveness.ts";
import { attempt } from "../support/attempts.ts";
import { startHelper } from "../support/helper-process.ts";
import { locateIfPresent } from "../support/locate.ts";
import { MEMFSD_TYPE } from "../support/mount-table.ts";
import { CannotStart, PlainProblem } from "../support/plain-problem.ts";
import { readLinkIfPresent } from "../support/proc.ts";
import { DaemonProcess, type Surroundings } from "./daemon-process.ts";
import { inheritance, keepIdle, takeIdle } from "./idle-daemons.ts";

export interface LaunchOptions extends Omit<Launch, "archiveLength" | "tellsProgress">, Surroundings {
  /** To be loaded after any other seed. */
  readonly archive?: Uint8Array | undefined;
}

export interface Launched {
  readonly path: string;
  /** Ends a temporary mount, and waits until it has gone. */
  stop(): Promise<void>;
  /** Once the daemon has ended: how, with the last lines that `onLog` got. */
  whyGone(): PlainProblem | undefined;
  /** Whether the daemon has been killed, or has exited with a failure. */
  hasFailed(): boolean;
  /** Resolves when `whyGone` is complete, which is a moment after commands begin to fail. */
  readonly gone: Promise<void>;
}

/** A seed such as `<(command)` or /dev/stdin is a descriptor of ours, which the daemon reaches through /proc. */
const asDaemonSees = (option: GivenOption): GivenOption => {
  const fd = /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(
    option.value?.replace(/^(-|\/dev\/stdin)$/, "/dev/fd/0") ?? "",
  )?.[1];
  if (option.name !== "seed" || fd === undefined) return option;
  return { ...option, value: `/proc/${readLinkIfPresent("/proc/self")}/fd/${fd}` };
};

/** A daemon that was killed could not clean up after itself. */
const clearRemains = async (path: string): Promise<void> => {
  const mount = locateIfPresent(path)?.mount;
  if (mount?.type === MEMFSD_TYPE && (await isDead(mount))) {
    const { channel } = await startHelper(["unmount", path]);
    // It writes nothing there, so this waits for its end.
    await channel.nextLine();
  }
  attempt(() => rmdirSync(path));
};

/** Aborting `signal` before the daemon's report ends the daemon. */
const unlessAborted = (
  daemon: DaemonProcess,
  report: Promise<LaunchReport | undefined>,
  signal: AbortSignal | undefined,
): Promise<LaunchReport | undefined> => {
  const abort = (): void => daemon.abandon();
  signal?.addEventListener("abort", abort);
  return report.finally(() => signal?.removeEventListener("abort", abort));
};

/** `inherited` is what the daemon has inherited, if it is to be kept for another mount. */
const launchedOf = async (
  daemon: DaemonProcess,
  report: LaunchReport | undefined,
  inherited?: string,
): Promise<Launched> => {
  if (report === undefined) {
    const { message, output } = daemon.describeEnd("the daemon ended before its mount was ready: it");
    throw new CannotStart(message, undefined, output);
  }
  if ("message" in report) {
    await daemon.release(STOP);
    throw PlainProblem.from(report);
  }
  const { path } = report;
  let isKept = false;
  let stopped: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    isKept = await daemon.release(inherited === undefined ? STOP : KEEP);
    if (isKept) keepIdle(daemon, inherited as string);
    else await clearRemains(path);
  };
  return {
    path,
    // A second call must not end the daemon's next mount.
    stop: () => (stopped ??= stop()),
    gone: daemon.gone,
    whyGone: () =>
      daemon.hasGone && !isKept
        ? PlainProblem.from(daemon.describeEnd(`the daemon of ${path}`)).coded("MEMFSD_DAEMON_GONE")
        : undefined,
    hasFailed: () => !isKept && daemon.hasFailed,
  };
};

/**
 * Aborting `signal` before the mount is ready ends the daemon. A temporary daemon that logs to `onLog`, as a test's
 * does, is kept for a later mount. Any other has inherited this process's stderr, and must not outlive its mount.
 */
export const launch = async (given: LaunchOptions, signal?: AbortSignal): Promise<Launched> => {
  const { archive, descriptor, cwd, onLog, onSeeded, ...rest } = given;
  const request: Launch = {
    ...rest,
    options: rest.options.map(asDaemonSees),
    archiveLength: archive?.length,
    tellsProgress: onSeeded !== undefined,
  };
  const inherited = request.isTemporary && onLog !== undefined ? inheritance() : undefined;
  // If an idle daemon dies, a new one starts over. It would miss what the first had read from a pipe.
  const canStartOver = request.options.every((option, index) => option === rest.options[index]);
  // An idle daemon is in the root directory.
  const idle = inherited !== undefined && canStartOver && cwd === "/" ? takeIdle(inherited) : undefined;
  if (idle !== undefined) {
    const relaunch = { ...request, searchPath: process.env.PATH };
    const report = await unlessAborted(idle, idle.relaunch(relaunch, archive, onLog), signal);
    if (report !== undefined || signal?.aborted) return launchedOf(idle, report, inherited);
  }
  const daemon = await DaemonProcess.start(request, { descriptor, cwd, onLog, onSeeded });
  return launchedOf(daemon, await unlessAborted(daemon, daemon.ready(archive), signal), inherited);
};
