import { totalmem } from "node:os";
import { dirname, join, relative } from "node:path";
import { type Mount, mountTable } from "../support/mount-table.ts";
import { readIfPresent } from "../support/proc.ts";

type ReadFile = (path: string) => string | undefined;

/**
 * For cgroup v2 and v1: how to find its line in /proc/self/cgroup and its mount, and the files that hold its limits.
 * Past `memory.high` nobody is killed, but without swap the kernel slows the daemon until the mount all but stops.
 */
const VERSIONS = [
  { line: /^0::(.*)$/m, isMount: ({ type }: Mount) => type === "cgroup2", files: ["memory.max", "memory.high"] },
  {
    line: /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(.*)$/m,
    isMount: ({ type, options }: Mount) => type === "cgroup" && options.includes("memory"),
    files: ["memory.limit_in_bytes"],
  },
] as const;

/** The lowest memory limit of this process's cgroup and its ancestors, in bytes. Infinity if there is none. */
export const cgroupMemoryLimit = (
  mounts: ReadonlyArray<Mount> = mountTable(),
  read: ReadFile = readIfPresent,
): number => {
  const membership = read("/proc/self/cgroup") ?? "";
  let lowest = Number.POSITIVE_INFINITY;
  for (const { line, isMount, files } of VERSIONS) {
    const group = line.exec(membership)?.[1];
    const mount = mounts.findLast(isMount);
    if (group === undefined || mount === undefined) continue;
    // A container may see only its own group, mounted as if it were the root.
    const inside = relative(mount.root, group);
    for (let path = inside.startsWith("..") ? "." : inside; ; path = dirname(path)) {
      for (const file of files) {
        lowest = Math.min(lowest, Number(read(join(mount.path, path, file))) || Number.POSITIVE_INFINITY);
      }
      if (path === ".") break;
    }
  }
  return lowest;
};

/** The memory that this process may use, in bytes. */
export const usableMemory = (): number => Math.min(totalmem(), cgroupMemoryLimit());
