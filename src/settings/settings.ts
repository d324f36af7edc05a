/** From what the user chose to what each part of the daemon is told. */
import type { KernelOptions, MountFlag } from "../mount/mount-flags.ts";
import type { ServerOptions } from "../server/server.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import type { Choices } from "./options.ts";

export interface Settings {
  readonly kernel: KernelOptions;
  readonly server: ServerOptions;
}

const UNLIMITED = Number.POSITIVE_INFINITY;

/** As tmpfs does: half of the memory, and an inode for each block of that. */
const defaults = (memory: number): Choices => ({
  blocks: Math.floor(memory / 2 / BLOCK_SIZE),
  inodes: Math.floor(memory / 2 / BLOCK_SIZE),
  mode: 0o1777,
  uid: process.geteuid?.() ?? 0,
  gid: process.getegid?.() ?? 0,
  allowOther: false,
  cache: "write-through",
  ro: false,
  nosuid: true,
  nodev: true,
  noexec: false,
  sync: false,
  dirsync: false,
  accessTimes: "relatime",
  directoryAccessTimes: true,
  inheritGroup: false,
  inheritOwner: false,
  userBlocks: UNLIMITED,
  userInodes: UNLIMITED,
  groupBlocks: UNLIMITED,
  groupInodes: UNLIMITED,
});

const SWITCHES = ["ro", "nosuid", "nodev", "noexec", "sync", "dirsync"] as const;

export const makeSettings = (chosen: Partial<Choices>, memory: number): Settings => {
  const all = { ...defaults(memory), ...chosen };
  const flags: Array<MountFlag> = SWITCHES.filter((flag) => all[flag]);
  if (all.accessTimes === "noatime") flags.push("noatime");
  return {
    kernel: { flags, allowOther: all.allowOther },
    server: {
      cache: all.cache,
      filesystem: {
        limits: { blocks: all.blocks, inodes: all.inodes },
        userQuota: { blocks: all.userBlocks, inodes: all.userInodes },
        groupQuota: { blocks: all.groupBlocks, inodes: all.groupInodes },
        root: { uid: all.uid, gid: all.gid, permissions: all.mode },
        inheritGroup: all.inheritGroup,
        inheritOwner: all.inheritOwner,
        accessTimes: all.ro ? "noatime" : all.accessTimes,
        directoryAccessTimes: all.directoryAccessTimes,
      },
    },
  };
};
