/** From what the user chose to what each part of the daemon is told. */

import * as Result from "effect/Result";
import type { GivenOption } from "../control/given-options.ts";
import type { FilesystemOptions } from "../fs/options.ts";
import type { KernelOptions, MountFlag } from "../mount/mount-flags.ts";
import { DEFAULT_LOG, type LogSettings } from "../support/logging.ts";
import { invalid, type Problem } from "../support/problem.ts";
import { defaultHistoryLimit, defaultLimits, overcommitWarning } from "./budget.ts";
import { usableMemory } from "./memory.ts";
import { type CacheMode, type Choices, isMeaningless, parseOptions } from "./options.ts";
import type { Address } from "./quantities.ts";

export interface ServerOptions {
  readonly filesystem: FilesystemOptions;
  readonly cache: CacheMode;
  /** Whether the kernel may cache names and attributes under the mode "none", while nothing needs to see those calls. */
  readonly cachesMetadataUnderFaults: boolean;
  readonly allowIdMaps: boolean;
  /** Whether the kernel clears set-id bits itself, which is exact but costs a request before each write. */
  readonly kernelClearsSetId: boolean;
}

export interface Settings {
  readonly kernel: KernelOptions;
  readonly server: ServerOptions;
  /** Directories and archives to load, in order. */
  readonly seeds: ReadonlyArray<string>;
  /** What the user has chosen for the root directory, which a seed leaves alone. */
  readonly keepsRoot: ReadonlyArray<"mode" | "uid" | "gid">;
  readonly hasFaults: boolean;
  readonly log: LogSettings;
  /** Whether to log at the level "warn" while the seeds load, whatever `log` says. */
  readonly warnsOfSeed?: boolean | undefined;
  /** Whether to tell the launcher how far the seeds have been loaded. */
  readonly tellsProgress?: boolean | undefined;
  readonly listen: Address | undefined;
  /** Whether to create a missing mountpoint. */
  readonly mayCreate: boolean;
  /** Whether the CSI driver mounts, and hands the connection over. */
  readonly isFromDriver: boolean;
  readonly inBackground: boolean;
  /** All that was chosen or left at its default, for a remount to compare with. */
  readonly choices: Choices;
  /** What is doubtful in the choices, for whoever made them. */
  readonly warnings: ReadonlyArray<string>;
}

const UNLIMITED = Number.POSITIVE_INFINITY;

const defaults = (memory: number): Choices => ({
  ...defaultLimits(memory),
  mode: 0o1777,
  uid: process.geteuid?.() ?? 0,
  gid: process.getegid?.() ?? 0,
  allowOther: false,
  allowIdMaps: false,
  cache: "write-through",
  hasFaults: false,
  seed: undefined,
  historyBlocks: undefined,
  source: "memfsd",
  listen: undefined,
  logLevel: DEFAULT_LOG.level,
  logFormat: DEFAULT_LOG.format,
  mayCreate: false,
  isFromDriver: false,
  inBackground: false,
  unmountsWhenKilled: false,
  nosymfollow: false,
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

const SWITCHES = ["ro", "nosuid", "nodev", "noexec", "nosymfollow", "sync", "dirsync"] as const;

const lockedOutWarning = ({ uid, allowOther, isFromDriver }: Choices): string | undefined =>
  uid === process.geteuid?.() || allowOther || isFromDriver
    ? undefined
    : `User ${uid} owns the mount's root but cannot enter it: FUSE admits only whoever mounts. Add --allow-other.`;

export const makeSettings = (chosen: Partial<Choices>, memory: number): Settings => {
  const all = { ...defaults(memory), ...chosen };
  const flags: Array<MountFlag> = SWITCHES.filter((flag) => all[flag]);
  if (all.accessTimes !== "relatime") flags.push(all.accessTimes);
  if (!all.directoryAccessTimes) flags.push("nodiratime");
  return {
    seeds: all.seed === undefined ? [] : [all.seed],
    keepsRoot: (["mode", "uid", "gid"] as const).filter((key) => key in chosen),
    hasFaults: all.hasFaults,
    log: { level: all.logLevel, format: all.logFormat },
    listen: all.listen,
    mayCreate: all.mayCreate,
    isFromDriver: all.isFromDriver,
    inBackground: all.inBackground,
    choices: all,
    warnings: [overcommitWarning(all, memory) ?? [], lockedOutWarning(all) ?? []].flat(),
    kernel: { source: all.source, flags, allowOther: all.allowOther },
    server: {
      cache: all.hasFaults ? "none" : all.cache,
      cachesMetadataUnderFaults: all.hasFaults && chosen.cache === undefined,
      allowIdMaps: all.allowIdMaps,
      // With id maps allowed, requests do not say who is calling, so the daemon could not do it.
      kernelClearsSetId: !all.nosuid || all.allowIdMaps,
      filesystem: {
        limits: { blocks: all.blocks, inodes: all.inodes },
        historyLimit: all.historyBlocks ?? defaultHistoryLimit(all, memory),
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

export const settingsOf = (given: ReadonlyArray<GivenOption>): Result.Result<Settings, Problem> => {
  const memory = usableMemory();
  const ignored = given.flatMap(({ name, source }) =>
    isMeaningless(name) ? `${source} means nothing to memfsd, and is ignored.` : [],
  );
  return Result.flatMap(parseOptions(given, memory), (chosen) => {
    if (chosen.hasFaults && (chosen.cache ?? "none") !== "none") {
      const spelled = (option: string): string | undefined => given.findLast(({ name }) => name === option)?.source;
      const message = `${spelled("faults")} needs every call to reach the daemon, so it cannot go with ${spelled("cache")} ${chosen.cache}.`;
      return Result.fail(invalid(message));
    }
    const settings = makeSettings(chosen, memory);
    return Result.succeed({ ...settings, warnings: [...ignored, ...settings.warnings] });
  });
};
