import type { StatsFs } from "node:fs";
import { statfs } from "node:fs/promises";
import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { promptly, reach } from "../client/connect.ts";
import { isDead, STATFS_TIMEOUT_MS } from "../control/liveness.ts";
import type { Status } from "../control/schema.ts";
import { ignore, within } from "../support/attempts.ts";
import { MEMFSD_TYPE, type Mount, mountTable, ownerOf } from "../support/mount-table.ts";
import { formatBytes, formatCount, printable, printableJson } from "../support/text.ts";
import { print } from "./output.ts";
import { toggle } from "./parameters.ts";
import { describeUsage } from "./status.ts";

/** What cannot be told is null. "unknown" is for a mount that this user may neither enter nor command. */
interface Health {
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

const healthOf = async (mount: Mount): Promise<Health> => {
  try {
    const daemon = await reach(mount, mount.path);
    if (daemon === undefined) return await healthByPath(mount);
    const { pid, bytes, inodes } = await promptly(mount.path, (signal) => daemon.ask("status", {}, signal));
    return { state: "alive", pid, bytes, inodes };
  } catch {
    return only("stuck");
  }
};

const describe = (rows: ReadonlyArray<Health & { readonly path: string }>): ReadonlyArray<string> => {
  const cells = [
    ["STATE", "DATA", "INODES", "PID", "MOUNTPOINT"],
    ...rows.map(({ state, bytes, inodes, pid, path }) => [
      state,
      bytes ? describeUsage(bytes, formatBytes) : "-",
      inodes ? describeUsage(inodes, formatCount) : "-",
      `${pid ?? "-"}`,
      printable(path),
    ]),
  ];
  const width = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  return cells.map((row) => row.map((cell, at) => (at < row.length - 1 ? cell.padEnd(width(at)) : cell)).join("  "));
};

export const listCommand = Command.make(
  "list",
  { json: toggle("json", "Print one JSON array") },
  Effect.fnUntraced(function* ({ json }) {
    const mounts = mountTable().filter(({ type }) => type === MEMFSD_TYPE);
    const rows = yield* Effect.promise(() =>
      Promise.all(
        mounts.map(async (mount) => ({ path: mount.path, owner: ownerOf(mount), ...(await healthOf(mount)) })),
      ),
    );
    if (json) yield* print(printableJson(rows));
    else if (rows.length > 0) yield* print(...describe(rows));
    else process.stderr.write("No memfsd mount is in sight.\n");
  }),
).pipe(
  Command.withDescription("Show each memfsd mount in sight, with its use and whether it is alive"),
  Command.withExamples([{ command: "memfsd list --json" }]),
);
