/** Whether a mount is being served, and how full it is. Asking never hangs. */
import type { StatsFs } from "node:fs";
import { statfs } from "node:fs/promises";
import { promptly, reach } from "../client/connect.ts";
import { isDead, STATFS_TIMEOUT_MS } from "../control/liveness.ts";
import type { Status } from "../control/schema.ts";
import { ignore, within } from "../support/attempts.ts";
import { type Mount, mountTable } from "../support/mount-table.ts";

/** What cannot be told is null. "unknown" is for a mount that this user may neither enter nor command. */
export interface Health {
  readonly state: "alive" | "dead" | "stuck" | "unknown";
  readonly pid: number | null;
  readonly bytes: Status["bytes"] | null;
  readonly inodes: Status["inodes"] | null;
}

const only = (state: Health["state"]): Health => ({ state, pid: null, bytes: null, inodes: null });

/** For a daemon whose socket is out of reach, as another user's or another container's is. */
const healthByPath = async (mount: Mount): Promise<Health> => {
  const isCovered = mountTable().some(({ parentId, path }) => parentId === mount.id && path === mount.path);
  if (isCovered) return only("unknown");
  if (await isDead(mount)) return only("dead");
  const asked = statfs(mount.path).catch(ignore);
  const stats = await within<StatsFs | "late" | undefined>(STATFS_TIMEOUT_MS, asked, () => "late");
  if (stats === "late") return only("stuck");
  if (!stats?.bsize) return only("unknown");
  const { bsize, blocks, bfree, files, ffree } = stats;
  // Without a limit, statfs(2) does not tell the use either.
  const usage = (total: number, free: number) => (total === 0 ? null : { used: total - free, allowed: total });
  return { state: "alive", pid: null, bytes: usage(blocks * bsize, bfree * bsize), inodes: usage(files, ffree) };
};

export const healthOf = async (mount: Mount): Promise<Health> => {
  try {
    const daemon = await reach(mount, mount.path);
    if (daemon === undefined) return await healthByPath(mount);
    const { pid, bytes, inodes } = await promptly(mount.path, (signal) => daemon.ask("status", {}, signal));
    return { state: "alive", pid, bytes, inodes };
  } catch {
    return only("stuck");
  }
};
