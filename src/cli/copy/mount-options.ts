/** The options of the copy's mount, which nobody is asked for. */
import type { GivenOption } from "../../control/given-options.ts";
import { defaultHistoryLimit, defaultLimits } from "../../settings/budget.ts";
import { usableMemory } from "../../settings/memory.ts";
import { readIfPresent } from "../../support/proc.ts";
import type { Original } from "./original.ts";
import { type Amount, BLOCK_BYTES, type Survey } from "./survey.ts";

/** In bytes: what this process may use, and other programs have left. */
export const freeMemory = (): number => {
  const kibibytes = /^MemAvailable: *(\d+)/m.exec(readIfPresent("/proc/meminfo") ?? "")?.[1];
  return Math.min(usableMemory(), Number(kibibytes ?? Number.POSITIVE_INFINITY) * 1024);
};

/** Half of what a mount holds by default. The workload may add as much again. */
export const largestCopy = (memory: number): Amount => {
  const { blocks, inodes } = defaultLimits(memory);
  return { bytes: Math.floor(blocks / 2) * BLOCK_BYTES, files: Math.floor(inodes / 2) };
};

const option = (name: string, value?: string | number): GivenOption => ({
  name,
  value: value?.toString(),
  source: name,
});

export const copyOptions = (original: Original, found: Amount, memory: number): ReadonlyArray<GivenOption> => {
  const room = largestCopy(memory);
  const limits = { blocks: (found.bytes + room.bytes) / BLOCK_BYTES, inodes: found.files + room.files };
  return [
    option("faults"),
    option("seed", original.path),
    option("nr_blocks", limits.blocks),
    option("nr_inodes", limits.inodes),
    option("snapshot_size", defaultHistoryLimit(limits, memory) * BLOCK_BYTES),
  ];
};

/** Root's programs may switch to another user. `suid` slows each write, so it is only for a copy that needs it. */
export const optionsForRoot = ({ flags }: Original, { hasSetId, devices }: Survey): ReadonlyArray<GivenOption> => [
  option("allow_other"),
  option(hasSetId && !flags.includes("nosuid") ? "suid" : "nosuid"),
  option(devices.length > 0 && !flags.includes("nodev") ? "dev" : "nodev"),
];
