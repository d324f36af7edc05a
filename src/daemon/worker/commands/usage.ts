/** The commands that report how much the mount holds. */

import * as Effect from "effect/Effect";
import { version } from "../../../../package.json";
import type { Executors } from "../../../control/command.ts";
import type { Status } from "../../../control/schema.ts";
import type { Faults } from "../../../faults/faults.ts";
import type { Snapshots } from "../../../fs/history/snapshots.ts";
import { unsyncedIn } from "../../../fs/history/unsynced.ts";
import type { Session } from "../../../server/session.ts";
import { usableMemory } from "../../../settings/memory.ts";
import { BLOCK_SIZE } from "../../../store/block-store.ts";

const usage = (used: number, allowed: number): Status["bytes"] => ({
  used,
  allowed: Number.isFinite(allowed) ? allowed : null,
});

export const usageExecutors = (session: Session, snapshots: Snapshots, faults: Faults | undefined) => {
  const { fs, pipeline, policy } = session;

  const status = (): Status => {
    const { used, limits, overdraft } = fs.space;
    return {
      version,
      pid: process.pid,
      uptimeSeconds: (Date.now() - session.startTime) / 1000,
      cache: policy.mode,
      bytes: usage(used.blocks * BLOCK_SIZE, limits.blocks * BLOCK_SIZE),
      overdraft: {
        ...usage(overdraft.used * BLOCK_SIZE, overdraft.allowed * BLOCK_SIZE),
        pastQuotas: fs.space.blocksPastQuotas * BLOCK_SIZE,
      },
      lostBytes: fs.space.lostBytes,
      inodes: usage(used.inodes, limits.inodes),
      memory: { daemon: process.memoryUsage.rss(), data: fs.store.residentBytes, limit: usableMemory() },
      requests: { ...pipeline.statistics.counts, waiting: pipeline.waitingCount },
      snapshots: {
        names: snapshots.names,
        bytes: usage(fs.space.historyBlocks * BLOCK_SIZE, fs.space.historyLimit * BLOCK_SIZE),
      },
      faults: faults
        ? { rules: faults.rules.length, isPowerOff: faults.isPowerOff, unsynced: unsyncedIn(faults.disk.durability) }
        : null,
    };
  };

  return {
    ping: () => Effect.succeed({}),

    status: () => Effect.map(session.settleDeletions(), status),
  } satisfies Partial<Executors>;
};
