/** Starting a daemon as a process of its own, and waiting until its mount is ready. */

import { fstatSync, rmdirSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { isatty } from "node:tty";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { close } from "../../ffi/io.ts";
import { socketPair } from "../../ffi/sockets.ts";
import { detach } from "../mount/unmount.ts";
import type { GivenOption } from "../settings/options.ts";
import { LAUNCHED, SELF } from "../support/entry-points.ts";
import { locate, MEMFSD_TYPE } from "../support/mount-table.ts";
import { Problem } from "../support/problem.ts";
import { readLinkIfPresent } from "../support/proc.ts";
import { isDead, removeAbandonedSockets } from "./liveness.ts";

export interface Launch {
  readonly directory: string;
  /**
   * A temporary daemon mounts on a new directory within `directory`. When the process that launched it lets go of it,
   * or ends in whatever way, it unmounts and removes that.
   */
  readonly isTemporary: boolean;
  readonly options: ReadonlyArray<GivenOption>;
  /** Whether the attachment is an archive, to be loaded after any other seed. */
  readonly attachmentIsSeed?: boolean;
}

/** The one line that the daemon writes to its descriptor 3. */
export type Report = { readonly path: string } | { readonly message: string; readonly remedy?: string | undefined };

export interface Launched {
  readonly path: string;
  /** Ends a temporary daemon, and waits until it has gone. */
  readonly stop: Effect.Effect<void>;
}

/** Where the daemon finds the descriptor that `launch` is given. */
export const ATTACHMENT = "/dev/fd/4";

/** A seed such as `<(command)` or /dev/stdin is a descriptor of ours, which the daemon reaches through /proc. */
const asDaemonSees = (option: GivenOption): GivenOption => {
  const fd = /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(
    option.value?.replace(/^(-|\/dev\/stdin)$/, "/dev/fd/0") ?? "",
  )?.[1];
  if (option.name !== "seed" || fd === undefined) return option;
  return { ...option, value: `/proc/${readLinkIfPresent("/proc/self")}/fd/${fd}` };
};

/**
 * The daemon is not our child: a shell starts it and leaves. `bun test` kills every child that it knows of when a test
 * times out, and the mount that a suite shares must outlive that.
 */
const ORPHANED = ["/bin/sh", "-c", '"$@" &', "sh"];

/** A daemon that kept a pipe open would keep its reader waiting. A file or a terminal can take its logs. */
const mayKeepStderr = (): boolean =>
  isatty(2) || Result.getOrUndefined(Result.try(() => fstatSync(2).isFile())) === true;

const spawnDaemon = (launch: Launch, attachment: number | undefined): Socket => {
  const [ours, theirs] = socketPair();
  const { PATH, HOME, XDG_CACHE_HOME } = process.env;
  try {
    Bun.spawn(
      [...(launch.isTemporary && Bun.which("/bin/sh") ? ORPHANED : []), ...SELF, LAUNCHED, JSON.stringify(launch)],
      {
        env: { PATH, HOME, XDG_CACHE_HOME },
        stdio: ["ignore", "ignore", mayKeepStderr() ? "inherit" : "ignore", theirs, attachment ?? "ignore"],
        detached: true,
      },
    ).unref();
    return connect({ fd: ours } as never).on("error", () => {});
  } catch (error) {
    close(ours);
    throw error;
  } finally {
    close(theirs);
  }
};

const readReport = (channel: Socket): Effect.Effect<Report> =>
  Effect.callback((resume) => {
    let line = "";
    channel
      .setEncoding("utf8")
      .on("data", (text) => {
        line += text;
        if (line.endsWith("\n")) resume(Effect.succeed(JSON.parse(line) as Report));
      })
      .on("close", () => resume(Effect.succeed({ message: "the daemon ended before its mount was ready." })));
    return Effect.sync(() => channel.destroy());
  });

/** A daemon that was killed could not clean up after itself. */
const clearRemains = Effect.fnUntraced(function* (path: string) {
  const mount = Result.getOrUndefined(locate(path))?.mount;
  if (mount?.type === MEMFSD_TYPE && (yield* isDead(mount))) {
    yield* removeAbandonedSockets(mount);
    yield* Effect.ignore(detach(mount, "lazily"));
  }
  Result.try(() => rmdirSync(path));
});

export const launch = Effect.fnUntraced(function* (
  request: Launch,
  attachment?: number,
): Effect.fn.Return<Launched, Problem> {
  const channel = yield* Effect.try({
    try: () => spawnDaemon({ ...request, options: request.options.map(asDaemonSees) }, attachment),
    catch: (error) => new Problem({ message: `cannot start the daemon: ${(error as Error).message}` }),
  });
  const gone = new Promise<void>((resolve) => channel.on("close", () => resolve()));
  const release = Effect.promise(() => {
    if (!channel.destroyed) channel.ref().write("stop");
    return gone;
  });
  const report = yield* readReport(channel);
  if ("message" in report) return yield* Effect.andThen(release, new Problem(report));
  channel.unref();
  return { ...report, stop: Effect.andThen(release, clearRemains(report.path)) };
});
