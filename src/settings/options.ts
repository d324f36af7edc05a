/** The mount options: one table for `-o`, for the flags and for the environment. */

import * as Result from "effect/Result";
import { bare, type GivenOption } from "../control/given-options.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { LOG_FORMATS, LOG_LEVELS, type LogSettings } from "../support/logging.ts";
import { nearest } from "../support/nearest.ts";
import { invalid, type Problem } from "../support/problem.ts";
import {
  type Address,
  type Parsed,
  parseAddress,
  parseBoolean,
  parseBytes,
  parseChoice,
  parseCountLimit,
  parseId,
  parseMode,
  parseSizeLimit,
  parseText,
} from "./quantities.ts";

export const CACHE_MODES = ["write-through", "writeback", "none"] as const;
export type CacheMode = (typeof CACHE_MODES)[number];

/** Everything that a user can choose. Sizes are in blocks. */
export interface Choices {
  readonly blocks: number;
  readonly inodes: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly allowOther: boolean;
  readonly allowIdMaps: boolean;
  readonly cache: CacheMode;
  readonly hasFaults: boolean;
  readonly seed: string | undefined;
  readonly historyBlocks: number | undefined;
  readonly source: string;
  readonly listen: Address | undefined;
  readonly logLevel: LogSettings["level"];
  readonly logFormat: LogSettings["format"];
  readonly mayCreate: boolean;
  readonly isFromDriver: boolean;
  readonly inBackground: boolean;
  readonly unmountsWhenKilled: boolean;
  readonly nosymfollow: boolean;
  readonly ro: boolean;
  readonly nosuid: boolean;
  readonly nodev: boolean;
  readonly noexec: boolean;
  readonly sync: boolean;
  readonly dirsync: boolean;
  readonly accessTimes: "relatime" | "strictatime" | "noatime";
  readonly directoryAccessTimes: boolean;
  readonly inheritGroup: boolean;
  readonly inheritOwner: boolean;
  readonly userBlocks: number;
  readonly userInodes: number;
  readonly groupBlocks: number;
  readonly groupInodes: number;
}

type Option = (value: string | undefined, memory: number) => Parsed<Partial<Choices>>;

const sets =
  (choices: Partial<Choices>): Option =>
  (value) =>
    value === undefined ? Result.succeed(choices) : Result.fail("no value");

const takes =
  <Key extends keyof Choices>(key: Key, parse: (text: string, memory: number) => Parsed<Choices[Key]>): Option =>
  (value, memory) =>
    Result.map(parse(value ?? "", memory), (parsed) => ({ [key]: parsed }));

const parseSwitch = (text: string): Parsed<boolean> => parseBoolean(text || "true");

/** A quota is a number of bytes that whole blocks may not exceed. tmpfs refuses a quota of zero. */
const parseBlockQuota = (text: string, memory: number): Parsed<number> =>
  Result.flatMap(parseBytes(text, memory), (bytes) =>
    bytes > 0 ? Result.succeed(Math.floor(bytes / BLOCK_SIZE)) : Result.fail("a size above zero"),
  );

const parseInodeQuota = (text: string): Parsed<number> =>
  Result.filterOrFail(parseCountLimit(text), Number.isFinite, () => "a count above zero");

const OPTIONS: ReadonlyMap<string, Option> = new Map(
  Object.entries({
    size: takes("blocks", parseSizeLimit),
    nr_blocks: takes("blocks", parseCountLimit),
    nr_inodes: takes("inodes", parseCountLimit),
    mode: takes("mode", parseMode),
    uid: takes("uid", parseId),
    gid: takes("gid", parseId),
    allow_other: takes("allowOther", parseSwitch),
    idmap: takes("allowIdMaps", parseSwitch),
    cache: takes("cache", (text) => parseChoice(text, CACHE_MODES)),
    faults: takes("hasFaults", parseSwitch),
    seed: takes("seed", (text) => parseText(text === "-" ? "/dev/stdin" : text)),
    snapshot_size: takes("historyBlocks", parseSizeLimit),
    fsname: takes("source", parseText),
    listen: takes("listen", parseAddress),
    log_level: takes("logLevel", (text) => parseChoice(text.replace(/^warning$/i, "warn"), LOG_LEVELS)),
    log_format: takes("logFormat", (text) => parseChoice(text, LOG_FORMATS)),
    mkdir: takes("mayCreate", parseSwitch),
    csi: takes("isFromDriver", parseSwitch),
    daemon: takes("inBackground", parseSwitch),
    auto_unmount: takes("unmountsWhenKilled", parseSwitch),
    ro: sets({ ro: true }),
    rw: sets({ ro: false }),
    suid: sets({ nosuid: false }),
    nosuid: sets({ nosuid: true }),
    dev: sets({ nodev: false }),
    nodev: sets({ nodev: true }),
    exec: sets({ noexec: false }),
    noexec: sets({ noexec: true }),
    symfollow: sets({ nosymfollow: false }),
    nosymfollow: sets({ nosymfollow: true }),
    sync: sets({ sync: true }),
    async: sets({ sync: false }),
    dirsync: sets({ dirsync: true }),
    atime: sets({ accessTimes: "relatime" }),
    relatime: sets({ accessTimes: "relatime" }),
    strictatime: sets({ accessTimes: "strictatime" }),
    norelatime: sets({ accessTimes: "strictatime" }),
    nostrictatime: sets({ accessTimes: "relatime" }),
    noatime: sets({ accessTimes: "noatime" }),
    diratime: sets({ directoryAccessTimes: true }),
    nodiratime: sets({ directoryAccessTimes: false }),
    grpid: sets({ inheritGroup: true }),
    bsdgroups: sets({ inheritGroup: true }),
    nogrpid: sets({ inheritGroup: false }),
    sysvgroups: sets({ inheritGroup: false }),
    suiddir: sets({ inheritOwner: true }),
    usrquota_block_hardlimit: takes("userBlocks", parseBlockQuota),
    usrquota_inode_hardlimit: takes("userInodes", parseInodeQuota),
    grpquota_block_hardlimit: takes("groupBlocks", parseBlockQuota),
    grpquota_inode_hardlimit: takes("groupInodes", parseInodeQuota),
    // These ask for what is always so.
    defaults: sets({}),
    default_permissions: sets({}),
    quota: sets({}),
    usrquota: sets({}),
    grpquota: sets({}),
    inode64: sets({}),
  }),
);

/** Options of tmpfs and mount(8) that mean nothing here. A line of fstab that has them still mounts, with a warning. */
const MEANINGLESS: ReadonlySet<string> = new Set(
  "huge mpol casefold strict_encoding noswap inode32 lazytime nolazytime iversion noiversion mand nomand silent loud".split(
    " ",
  ),
);

export const isMeaningless = (name: string): boolean => MEANINGLESS.has(name);

export const isKnownOption = (name: string): boolean => OPTIONS.has(name) || isMeaningless(name);

/** Whether an option's value is a path or a name, which is taken exactly as it is given. */
export const isExact = (name: string): boolean => name === "seed" || name === "fsname";

/** What the options choose. Of two that disagree, the later wins. Percentages are of `memory`. */
export const parseOptions = (
  given: ReadonlyArray<GivenOption>,
  memory: number,
): Result.Result<Partial<Choices>, Problem> => {
  const parsed = given.map(({ name, value, source }) => {
    if (isMeaningless(name)) return Result.succeed({});
    const option = OPTIONS.get(name);
    if (option === undefined) {
      const names = [...OPTIONS.keys()];
      const meant = nearest(name, names);
      const remedy = `${meant === undefined ? "" : `Did you mean ${meant}? `}The options are: ${names.join(", ")}.`;
      return Result.fail(invalid(`unknown mount option: ${source}.`, remedy));
    }
    return Result.mapError(option(value === undefined || isExact(name) ? value : bare(value), memory), (expected) =>
      invalid(`invalid ${source} "${value ?? ""}": expected ${expected}.`),
    );
  });
  return Result.map(Result.all(parsed), (choices) => Object.assign({}, ...choices));
};
