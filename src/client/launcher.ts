/** Starting a daemon as a process of its own, and waiting until its mount is ready. */
import { rmdirSync } from "node:fs";
import type { GivenOption } from "../control/given-options.ts";
import type { Launch } from "../control/launch.ts";
import { isDead } from "../control/liveness.ts";
import { attempt } from "../support/attempts.ts";
import { locateIfPresent } from "../support/locate.ts";
import { MEMFSD_TYPE } from "../support/mount-table.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { readLinkIfPresent } from "../support/proc.ts";
import { DaemonProcess, type Surroundings } from "./daemon-process.ts";
import { nextLine, spawnSelf } from "./spawn-self.ts";

export interface LaunchOptions extends Omit<Launch, "archiveLength">, Surroundings {
  /** To be loaded after any other seed. */
  readonly archive?: Uint8Array | undefined;
}

export interface Launched {
  readonly path: string;
  /** Ends a temporary daemon, and waits until it has gone. */
  stop(): Promise<void>;
  /** Once the daemon has died, a sentence that says how, with the last lines that `onLog` got. */
  whyGone(): string | undefined;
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
  if (mount?.type === MEMFSD_TYPE && (await isDead(mount))) await nextLine(await spawnSelf(["unmount", path]));
  attempt(() => rmdirSync(path));
};

/** Aborting `signal` before the mount is ready ends the daemon. */
export const launch = async (given: LaunchOptions, signal?: AbortSignal): Promise<Launched> => {
  const { archive, descriptor, cwd, onLog, ...rest } = given;
  const request: Launch = { ...rest, options: rest.options.map(asDaemonSees), archiveLength: archive?.length };
  const daemon = await DaemonProcess.start(request, { descriptor, cwd, onLog });
  const abort = (): void => daemon.abandon();
  signal?.addEventListener("abort", abort);
  const report = await daemon.exchange(archive);
  signal?.removeEventListener("abort", abort);
  if (report === undefined) throw new PlainProblem(`the daemon ended before its mount was ready: it ${daemon.ending}`);
  if ("message" in report) {
    await daemon.exchange("stop");
    throw new PlainProblem(report.message, report.remedy);
  }
  const { path } = report;
  return {
    path,
    stop: () => daemon.exchange("stop").then(() => clearRemains(path)),
    gone: daemon.gone,
    whyGone: () => (daemon.hasGone ? `the daemon of ${path} ${daemon.ending}` : undefined),
  };
};
