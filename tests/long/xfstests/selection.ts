/** Which tests of xfstests are run, with which options, and which of them memfsd cannot pass. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** The tests that tmpfs passes and memfsd does not. docs/conformance.md lists the same. */
export const EXCEPTIONS: Readonly<Record<string, string>> = {
  "generic/003": "the kernel answers cached reads itself, so they do not move the access time",
  "generic/079": "the kernel does not know the immutable and append-only flags on FUSE, so open and access allow them",
  "generic/424": "the kernel does not take stx_attributes from a FUSE filesystem",
};

/** What a test's script holds if it changes sysctls, sysfs, modules, swap or cgroups. Dropping caches sets nothing. */
const CHANGES_THE_HOST =
  /sysctl|(>|tee) *\/(sys\/|proc\/sys\/(?!vm\/drop_caches))|modprobe|_reload_|scsi_debug|swapon|_require_cgroup2|fail_make_request|_split_huge|compact_memory/;

/** It sets extended attributes, one process for each, until they fill half of the machine's memory. */
const ENDLESS = "generic/449";

const hazardOf = (name: string, groups: ReadonlyArray<string>, script: string): string | undefined => {
  if (groups.some((group) => group.startsWith("dangerous"))) return "it is marked dangerous";
  if (CHANGES_THE_HOST.test(script)) return "it changes the host's settings";
  return name === ENDLESS ? "on tmpfs it would take hours, and half of the memory" : undefined;
};

export interface Test {
  /** Such as `generic/001`. */
  readonly name: string;
  readonly isQuick: boolean;
  /** Why it must not be run, if so. */
  readonly hazard: string | undefined;
  readonly needsIdmap: boolean;
}

export const groupListOf = (suite: string): string => join(suite, "tests/generic/group.list");

const withoutComments = (path: string): string => readFileSync(path, "utf8").replace(/^\s*#.*$/gm, "");

/** Every generic test of a built copy. */
export const testsOf = (suite: string): ReadonlyArray<Test> =>
  withoutComments(groupListOf(suite))
    .split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([number]) => number && existsSync(join(suite, "tests/generic", number)))
    .map(([number, ...groups]) => {
      const name = `generic/${number}`;
      const script = withoutComments(join(suite, "tests", name));
      return {
        name,
        isQuick: groups.includes("quick"),
        hazard: hazardOf(name, groups, script),
        needsIdmap: groups.includes("idmapped") || script.includes("_require_idmapped_mounts"),
      };
    });
