/** Moving this command into a mount namespace of its own, so that nobody else sees the mount of the copy. */
import { describeErrno } from "../../../ffi/errno.ts";
import { enterPrivateMounts } from "../../../ffi/namespaces.ts";
import { execute } from "../../../ffi/spawn.ts";
import { hasSysAdmin, type Obstacle } from "../../mount/obstacles.ts";
import { attempt } from "../../support/attempts.ts";
import { selfCommand } from "../../support/entry-points.ts";
import { PlainProblem } from "../../support/plain-problem.ts";
import { fieldOf, ownStrings, readIfPresent } from "../../support/proc.ts";
import { encodePath } from "../../support/text.ts";
import type { Privileges } from "../script-host/messages.ts";

export interface Namespace {
  /** Set in a user namespace: those that the user had before. */
  readonly privileges: Privileges | undefined;
}

/** The variable by which the command knows that it has started itself again. It holds a `Namespace` and a process id. */
export const NAMESPACE_VARIABLE = "MEMFSD_NAMESPACE";

/** A process with threads cannot enter a user namespace, so util-linux does that. The user keeps their own id. */
const UNSHARE_FLAGS = ["--user", "--map-current-user", "--keep-caps", "--mount", "--propagation", "private", "--"];

const ELSEWHERE = "pass --elsewhere, under which only relative paths lead to the copy.";

const isRoot = (): boolean => process.geteuid?.() === 0;

const denied = (reason: string): Obstacle => ({
  reason,
  remedy: `${isRoot() ? "In a container, pass --cap-add SYS_ADMIN" : "Run it as root"}, or ${ELSEWHERE}`,
});

/** A way into a namespace: what goes before the command, when that starts again. */
export interface Way {
  readonly kind: "mount namespace" | "user namespace";
  readonly prefix: ReadonlyArray<string>;
}

/** Making the mounts private takes a capability, so this also fails where AppArmor allows only a namespace without any. */
const tryUserNamespace = (): Way | Obstacle => {
  const unshare = Bun.which("unshare", { PATH: process.env.PATH ?? "/usr/bin:/bin" });
  if (unshare === null) {
    const reason = "a user namespace takes unshare, of util-linux, which is not on PATH";
    return { reason, remedy: `Install util-linux 2.35 or later, run it as root, or ${ELSEWHERE}` };
  }
  const prefix = [unshare, ...UNSHARE_FLAGS];
  const trial = attempt(() => Bun.spawnSync([...prefix, "/bin/sh", "-c", ":"], { cwd: "/" }));
  if (trial?.success) return { kind: "user namespace", prefix };
  const [complaint] = (trial?.stderr.toString() ?? "").split("\n");
  return denied(`this user gets no user namespace in which to mount (${complaint || "unshare fails"})`);
};

/** With CAP_SYS_ADMIN this moves the calling thread at once, and the process's other threads stay behind. */
export const findWay = (): Way | Obstacle => {
  if (!hasSysAdmin("CapEff")) return tryUserNamespace();
  const errno = -enterPrivateMounts();
  if (errno === 0) return { kind: "mount namespace", prefix: [] };
  return {
    reason: `there is no private mount namespace here (${describeErrno(errno)})`,
    remedy: `Instead, ${ELSEWHERE}`,
  };
};

const ownPrivileges = (): Privileges => {
  const status = readIfPresent("/proc/self/status");
  const maskOf = (set: string): string => `0x${fieldOf(status, set) ?? 0}`;
  // Each program that root starts gets the whole bounding set.
  if (isRoot()) return { bounding: maskOf("CapPrm"), permitted: maskOf("CapPrm") };
  return { bounding: maskOf("CapBnd"), permitted: "0x0" };
};

const refusal = (directory: string, { reason, remedy }: Obstacle): PlainProblem =>
  PlainProblem.cannot(`put a copy over ${directory}`, reason, remedy);

const startAgain = (directory: string, { kind, prefix }: Way): never => {
  const namespace = { pid: process.pid, privileges: kind === "user namespace" ? ownPrivileges() : undefined };
  const words = ownStrings("cmdline").slice(2 - process.argv.length);
  const others = ownStrings("environ").filter((entry) => !entry.startsWith(`${NAMESPACE_VARIABLE}=`));
  const environment = [...others, `${NAMESPACE_VARIABLE}=${JSON.stringify(namespace)}`];
  const errno = -execute([...[...prefix, ...selfCommand()].map(encodePath), ...words], environment);
  throw refusal(directory, { reason: `memfsd cannot start itself again (${describeErrno(errno)})` });
};

/** The first call does not return: the command starts again from its beginning, as the same process. */
export const enterNamespace = (directory: string): Namespace => {
  const entered = attempt(() => JSON.parse(process.env[NAMESPACE_VARIABLE] ?? ""));
  if (entered?.pid === process.pid) {
    if (hasSysAdmin("CapEff")) return { privileges: entered.privileges };
    throw refusal(directory, denied("this user gets no capabilities in a user namespace"));
  }
  const way = findWay();
  if ("reason" in way) throw refusal(directory, way);
  return startAgain(directory, way);
};
