/** The flags that describe a mount. Each is also an environment variable, and the flag wins. */
import { Flag } from "effect/cli";
import { bare, type GivenOption, splitOptions } from "../control/given-options.ts";
import { CACHE_MODES, isExact, isKnownOption } from "../settings/options.ts";
import { LOG_FORMATS, LOG_LEVELS } from "../support/logging.ts";
import { nearest } from "../support/nearest.ts";
import { described, oneOf, toggle, valued } from "./parameters.ts";

export const mountFlags = {
  size: valued("size", "SIZE", "Most bytes to hold: 512M, 8Mi, 1.5G or 50% (default: up to half of the usable memory)"),
  inodes: valued("inodes", "COUNT", "Most files, directories and links to hold"),
  mode: valued("mode", "OCTAL", "Mode of the root directory (default: 1777)"),
  uid: valued("uid", "ID", "Owner of the root directory (default: you)"),
  gid: valued("gid", "ID", "Group of the root directory (default: yours)"),
  "allow-other": toggle("allow-other", "Let other users enter the mount"),
  cache: oneOf("cache", "MODE", CACHE_MODES, "What the kernel caches: write-through (default), writeback or none"),
  seed: described(Flag.Path("seed"), "DIR|ARCHIVE", "Start with a copy of a directory or of a tar archive"),
  "snapshot-size": valued("snapshot-size", "SIZE", "Most bytes that snapshots may hold beyond the live tree"),
  faults: toggle("faults", "Allow fault rules, power cuts and exploring"),
  listen: valued("listen", "HOST:PORT", "Serve /metrics and /healthz over HTTP"),
  "log-level": oneOf("log-level", "LEVEL", LOG_LEVELS, "debug, info, warn (default), error or none"),
  "log-format": oneOf("log-format", "FORMAT", LOG_FORMATS, "text (default) or json"),
  options: Flag.String("options").pipe(
    Flag.withAlias("o"),
    Flag.withMetavar("LIST"),
    Flag.withDescription("Mount options as for tmpfs, such as size=1G,noexec"),
    Flag.atLeast(0),
  ),
};

/** Those that only a mount on a directory of the user's choice takes. */
export const directoryFlags = {
  mkdir: toggle("mkdir", "Create DIR if it is missing"),
  csi: toggle("csi", "In a pod, get the mount from the CSI driver. DIR is VOLUME/scratch"),
  daemon: toggle("daemon", "Serve in the background, and return when the mount is ready"),
};

type FlagName = Exclude<keyof typeof mountFlags | keyof typeof directoryFlags, "options">;

export type MountFlags = Readonly<Partial<Record<FlagName, string | boolean>>> & {
  readonly options: ReadonlyArray<string>;
};

const FLAG_NAMES = Object.keys({ ...mountFlags, ...directoryFlags }).filter((name) => name !== "options");

const optionOf = (flag: string): string => (flag === "inodes" ? "nr_inodes" : flag.replaceAll("-", "_"));
const variableOf = (flag: string): string => `MEMFSD_${flag.toUpperCase().replaceAll("-", "_")}`;

const VARIABLES = [...FLAG_NAMES, "options", "binary"].map(variableOf);

/** What Kubernetes sets in every pod for a Service whose name begins with memfsd. */
const OF_A_SERVICE = /_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_(TCP|UDP|SCTP)(_(PROTO|PORT|ADDR))?)?)$/;

/** A warning for each variable that looks like ours, but has no effect. */
export const variableWarnings = (): ReadonlyArray<string> =>
  Object.keys(process.env)
    .filter((name) => /^MEMFSD_/i.test(name) && !VARIABLES.includes(name) && !OF_A_SERVICE.test(name))
    .map((name) => {
      const option = name.slice("MEMFSD_".length).toLowerCase();
      const isOnlyAnOption = isKnownOption(option) && !FLAG_NAMES.map(optionOf).includes(option);
      const meant = nearest(name, VARIABLES, Number.POSITIVE_INFINITY);
      const advice = isOnlyAnOption ? `Put ${option} in MEMFSD_OPTIONS.` : `The nearest is ${meant}.`;
      return `${name} is not a variable of memfsd, and is ignored. ${advice}`;
    });

/** Splits `-osize=1M` in two, as getopt(3) would. The command of `run`, and the value of a flag, are left alone. */
export const withOptionsApart = (args: ReadonlyArray<string>): ReadonlyArray<string> => {
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  return args.flatMap((word, at) =>
    at < end && /^-o[^=]/.test(word) && args[at - 1] !== "--seed" ? ["-o", word.slice(2)] : word,
  );
};

/** Weakest first: MEMFSD_OPTIONS, the other variables, `-o`, the other flags. An empty variable is not set. */
export const givenOptions = (flags: MountFlags): ReadonlyArray<GivenOption> => {
  const collect = (sourceOf: (flag: FlagName) => string, read: (flag: FlagName) => string | undefined) =>
    (FLAG_NAMES as Array<FlagName>)
      .map((flag) => ({ name: optionOf(flag), value: read(flag), source: sourceOf(flag) }))
      .filter(({ value }) => value !== undefined);
  return [
    ...splitOptions(process.env.MEMFSD_OPTIONS ?? "", "MEMFSD_OPTIONS"),
    ...collect(variableOf, (flag) => {
      const value = process.env[variableOf(flag)] ?? "";
      return (isExact(optionOf(flag)) ? value : bare(value)) === "" ? undefined : value;
    }),
    ...flags.options.flatMap((list) => splitOptions(list, "-o")),
    ...collect(
      (flag) => `--${flag}`,
      (flag) => flags[flag]?.toString(),
    ),
  ];
};
