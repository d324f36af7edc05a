/** Starting a daemon as a process of its own, and waiting until its mount is ready. */
import { fstatSync, rmdirSync } from "node:fs";
import { isatty } from "node:tty";
import type { GivenOption } from "../control/given-options.ts";
import type { Launch, Report } from "../control/launch.ts";
import { isDead } from "../control/liveness.ts";
import { attempt } from "../support/attempts.ts";
import { LAUNCHED } from "../support/entry-points.ts";
import { locateIfPresent } from "../support/locate.ts";
import { MEMFSD_TYPE } from "../support/mount-table.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { readLinkIfPresent } from "../support/proc.ts";
import { nextLine, spawnSelf } from "./spawn-self.ts";

export interface LaunchOptions extends Omit<Launch, "archiveLength"> {
  /** To be loaded after any other seed. */
  readonly archive?: Uint8Array | undefined;
  /** A /dev/fuse that is already mounted. The daemon finds it at INHERITED_DEVICE. */
  readonly descriptor?: number | undefined;
}

export interface Launched {
  readonly path: string;
  /** Ends a temporary daemon, and waits until it has gone. */
  stop(): Promise<void>;
}

/** A seed such as `<(command)` or /dev/stdin is a descriptor of ours, which the daemon reaches through /proc. */
const asDaemonSees = (option: GivenOption): GivenOption => {
  const fd = /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(
    option.value?.replace(/^(-|\/dev\/stdin)$/, "/dev/fd/0") ?? "",
  )?.[1];
  if (option.name !== "seed" || fd === undefined) return option;
  return { ...option, value: `/proc/${readLinkIfPresent("/proc/self")}/fd/${fd}` };
};

/** A daemon that kept a pipe open would keep its reader waiting. A file or a terminal can take its logs. */
const mayKeepStderr = (): boolean => isatty(2) || attempt(() => fstatSync(2).isFile()) === true;

/** A daemon that was killed could not clean up after itself. */
const clearRemains = async (path: string): Promise<void> => {
  const mount = locateIfPresent(path)?.mount;
  if (mount?.type === MEMFSD_TYPE && (await isDead(mount))) await nextLine(await spawnSelf(["unmount", path]));
  attempt(() => rmdirSync(path));
};

/** Aborting `signal` before the mount is ready ends the daemon. */
export const launch = async (given: LaunchOptions, signal?: AbortSignal): Promise<Launched> => {
  const { archive, descriptor, ...rest } = given;
  const request: Launch = { ...rest, options: rest.options.map(asDaemonSees), archiveLength: archive?.length };
  const channel = await spawnSelf([LAUNCHED, JSON.stringify(request)], {
    isOrphan: request.isTemporary,
    stderr: mayKeepStderr() ? "inherit" : "ignore",
    descriptor,
  });
  const gone = new Promise((resolve) => channel.on("close", resolve));
  const release = async (): Promise<void> => {
    if (!channel.destroyed) channel.ref().write("stop");
    await gone;
  };
  if (archive !== undefined) channel.write(archive);
  const abort = (): void => void channel.destroy();
  signal?.addEventListener("abort", abort);
  const line = await nextLine(channel);
  signal?.removeEventListener("abort", abort);
  const report: Report = line ? JSON.parse(line) : { message: "the daemon ended before its mount was ready." };
  if ("message" in report) {
    await release();
    throw new PlainProblem(report.message, report.remedy);
  }
  channel.unref();
  return { path: report.path, stop: () => release().then(() => clearRemains(report.path)) };
};
