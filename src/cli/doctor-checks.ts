/** Whether this process can mount: the checks behind `doctor`. */

import { statSync, writeFileSync } from "node:fs";
import { release, tmpdir } from "node:os";
import { join } from "node:path";
import * as Effect from "effect/Effect";
import { O_RDWR } from "../../ffi/constants.ts";
import { close, open } from "../../ffi/io.ts";
import { launch } from "../client/launcher.ts";
import { findFusermount } from "../mount/fusermount.ts";
import * as obstacles from "../mount/obstacles.ts";
import { canSkipOpen } from "../protocol/kernel-bugs.ts";
import { hostRequestTimeout } from "../protocol/request-timeout.ts";
import { fromPromise } from "../support/problem.ts";
import { readIfPresent } from "../support/proc.ts";
import { findWay } from "./copy/namespace.ts";

export interface Diagnosis {
  readonly subject: string;
  /** A note is for what limits a mount without preventing it. */
  readonly verdict: "ok" | "note" | "failed";
  readonly reason: string;
  readonly remedy?: string | undefined;
}

type CheckResult = Omit<Diagnosis, "subject">;

const ok = (reason: string): CheckResult => ({ verdict: "ok", reason });
const note = (obstacle: obstacles.Obstacle): CheckResult => ({ verdict: "note", ...obstacle });
const failed = (obstacle: obstacles.Obstacle): CheckResult => ({ verdict: "failed", ...obstacle });

const kernel = (): CheckResult => {
  const [major = 0, minor = 0] = release().split(".").map(Number);
  if (major * 1000 + minor < 5004) return failed({ reason: `Linux ${release()}`, remedy: "Use Linux 5.4 or later." });
  if (canSkipOpen(release())) return ok(`Linux ${release()}`);
  return note({
    reason: `on Linux ${release()} each open costs a message, to avoid a deadlock that this kernel may have`,
    remedy: "It is fixed in Linux 5.15.198, 6.1.160, 6.6.120, 6.12.64, and from 6.18.3 on.",
  });
};

const device = (): CheckResult => {
  const fd = open("/dev/fuse", O_RDWR);
  if (fd < 0) return failed(obstacles.deviceObstacle(-fd));
  close(fd);
  return ok("/dev/fuse opens");
};

const capabilities = (): CheckResult => {
  if (obstacles.hasSysAdmin("CapEff")) return ok("this process has CAP_SYS_ADMIN");
  if (!obstacles.hasSysAdmin("CapBnd")) return failed(obstacles.NO_SYS_ADMIN);
  return obstacles.hasNoNewPrivs() ? failed(obstacles.NO_NEW_PRIVILEGES) : ok("a helper can have CAP_SYS_ADMIN");
};

const helper = (): CheckResult => {
  const path = findFusermount();
  if (obstacles.hasSysAdmin("CapEff")) return ok(path ?? "not needed");
  if (path === undefined) return failed(obstacles.NO_FUSERMOUNT);
  if (statSync(path).mode & 0o4000) return ok(path);
  return note({ reason: `${path} is not set-user-ID`, remedy: `As root, run: chmod u+s ${path}` });
};

const allowOther = (): CheckResult => {
  if (obstacles.hasSysAdmin("CapEff")) return ok("not needed");
  const isSet = /^\s*user_allow_other\s*$/m.test(readIfPresent("/etc/fuse.conf") ?? "");
  return isSet ? ok("set in /etc/fuse.conf") : note(obstacles.NO_ALLOW_OTHER);
};

/** Only a real mount shows whether a seccomp or AppArmor profile allows mounting. */
const appArmor = (): CheckResult => {
  const profile = obstacles.appArmorProfile();
  if (profile === undefined) return ok("no profile confines this process");
  return note({ ...obstacles.appArmorObstacle(profile), reason: `the profile ${profile} may forbid mounting` });
};

const requestTimeout = (): CheckResult => {
  const timeout = hostRequestTimeout();
  if (timeout === undefined) return ok("none");
  return note({
    reason: `a call that waits ${timeout.seconds} s, for a fault rule or a stopped daemon, aborts its mount`,
    remedy: `As root, before mounting, run: sysctl ${timeout.setting}=0`,
  });
};

const diagnose = (checks: Readonly<Record<string, () => CheckResult>>): ReadonlyArray<Diagnosis> =>
  Object.entries(checks).map(([subject, check]) => ({ subject, ...check() }));

/** The checks that need no mount. */
export const inspect = (): ReadonlyArray<Diagnosis> =>
  diagnose({
    kernel,
    device,
    capabilities,
    fusermount3: helper,
    user_allow_other: allowOther,
    AppArmor: appArmor,
    "request timeout": requestTimeout,
  });

/** Those that still matter when someone else mounts. */
export const inspectKernel = (): ReadonlyArray<Diagnosis> => diagnose({ kernel, "request timeout": requestTimeout });

/** Which way of exploring on a copy works. This may move the thread to another namespace, so it must come last. */
export const tryCopy = (mount: Diagnosis): Diagnosis => {
  const subject = "explore on a copy";
  if (device().verdict === "failed") return { subject, ...note({ reason: "it needs /dev/fuse" }) };
  const way = findWay();
  if (!("reason" in way)) return { subject, ...ok(`works, in a ${way.kind}`) };
  const verdict = mount.verdict === "ok" ? "only --elsewhere works" : "does not work, even with --elsewhere";
  const remedy = mount.verdict === "ok" ? way.remedy : "See the remedy for mounting.";
  return { subject, ...note({ reason: `${verdict}: ${way.reason}`, remedy }) };
};

export const tryMount: Effect.Effect<Diagnosis> = Effect.acquireUseRelease(
  fromPromise(() =>
    launch({ directory: tmpdir(), isTemporary: true, options: [{ name: "size", value: "1M", source: "size" }] }),
  ),
  ({ path }) =>
    Effect.sync(() => {
      const file = join(path, "probe");
      writeFileSync(file, "memfsd");
      return readIfPresent(file) === "memfsd" ? ok("mounted, wrote and read") : failed({ reason: "a file was lost" });
    }),
  ({ stop }) => Effect.promise(stop),
).pipe(
  Effect.catch(({ message, remedy }) => Effect.succeed(failed({ reason: message.replace(/\.$/, ""), remedy }))),
  Effect.map((result) => ({ subject: "mount", ...result })),
);
