/** The flags that describe a mount. Each is also an environment variable, and the flag wins. */
import { Flag } from "effect/cli";
import * as Effect from "effect/Effect";
import * as Option from "effect/Option";
import type { Problem } from "../problem.ts";
import { usableMemory } from "../settings/memory.ts";
import { type GivenOption, parseOptions, splitOptions } from "../settings/options.ts";
import { makeSettings, type Settings } from "../settings/settings.ts";

const valued = (name: string, metavar: string, description: string): Flag.Flag<Option.Option<string>> =>
  Flag.String(name).pipe(Flag.withMetavar(metavar), Flag.withDescription(description), Flag.optional);

const toggle = (name: string, description: string): Flag.Flag<Option.Option<string>> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.map(String), Flag.optional);

export const mountFlags = {
  size: valued("size", "SIZE", "Most bytes to hold: 512M, 8Mi, 1.5G or 50% (default: half of the usable memory)"),
  inodes: valued("inodes", "COUNT", "Most files, directories and links to hold"),
  mode: valued("mode", "OCTAL", "Mode of the root directory (default: 1777)"),
  uid: valued("uid", "ID", "Owner of the root directory (default: you)"),
  gid: valued("gid", "ID", "Group of the root directory (default: yours)"),
  "allow-other": toggle("allow-other", "Let other users enter the mount"),
  cache: valued("cache", "MODE", "What the kernel caches: write-through (default), writeback or none"),
  options: Flag.String("options").pipe(
    Flag.withAlias("o"),
    Flag.withMetavar("LIST"),
    Flag.withDescription("Mount options as for tmpfs, such as size=1G,noexec"),
    Flag.atLeast(0),
  ),
};

/** The mount option that each flag stands for. */
const OPTION_OF_FLAG = {
  size: "size",
  inodes: "nr_inodes",
  mode: "mode",
  uid: "uid",
  gid: "gid",
  "allow-other": "allow_other",
  cache: "cache",
} as const;

type FlagName = keyof typeof OPTION_OF_FLAG;
export type MountFlags = Readonly<Record<FlagName, Option.Option<string>>> & {
  readonly options: ReadonlyArray<string>;
};

const variableOf = (flag: string): string => `MEMFSD_${flag.toUpperCase().replaceAll("-", "_")}`;

/** Weakest first: MEMFSD_OPTIONS, the other variables, `-o`, the other flags. An empty variable is not set. */
const givenOptions = (flags: MountFlags, environment: NodeJS.ProcessEnv): ReadonlyArray<GivenOption> => {
  const collect = (sourceOf: (flag: FlagName) => string, read: (flag: FlagName) => string | undefined) =>
    (Object.keys(OPTION_OF_FLAG) as Array<FlagName>)
      .map((flag) => ({ name: OPTION_OF_FLAG[flag], value: read(flag), source: sourceOf(flag) }))
      .filter(({ value }) => value !== undefined);
  return [
    ...splitOptions(environment.MEMFSD_OPTIONS ?? "", "MEMFSD_OPTIONS"),
    ...collect(variableOf, (flag) => environment[variableOf(flag)] || undefined),
    ...flags.options.flatMap((list) => splitOptions(list, "-o")),
    ...collect(
      (flag) => `--${flag}`,
      (flag) => Option.getOrUndefined(flags[flag]),
    ),
  ];
};

export const settingsOf = Effect.fnUntraced(function* (flags: MountFlags): Effect.fn.Return<Settings, Problem> {
  const memory = usableMemory();
  return makeSettings(yield* Effect.fromResult(parseOptions(givenOptions(flags, process.env), memory)), memory);
});
