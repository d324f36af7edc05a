/** Faults of particular kernels that memfsd works around. */
import { version } from "node:os";
import { readIfPresent } from "../support/proc.ts";

/** CVE-2025-68821. For each stable series that got the fix: the first patch level with the bug, and the first without. */
const AFFECTED: Readonly<Record<string, readonly [number, number]>> = {
  "5.15": [196, 198],
  "6.1": [158, 160],
  "6.6": [115, 120],
  "6.12": [0, 64],
  "6.18": [0, 3],
};

/** Debian states the upstream version in `uname -v`, and Ubuntu at the end of its signature. */
const runningBuild = (): string => `${version()} ${readIfPresent("/proc/version_signature") ?? ""}`;

const numbersOf = (release: string): ReadonlyArray<number> =>
  release.split(".").map((part) => Number.parseInt(part, 10) || 0);

/** The patch level that a build's description gives for a series. A zero hides it again. */
const statedPatch = (build: string, major: number, minor: number): number | undefined => {
  const digits = new RegExp(`(?:^|\\s)${major}\\.${minor}\\.([1-9]\\d*)`).exec(build)?.[1];
  return digits === undefined ? undefined : Number(digits);
};

/**
 * Whether files can safely be opened without a message. From Linux 6.9 to 6.18, and in some older stable releases,
 * read-ahead on such a file can deadlock against memory reclaim. In doubt the answer is no, which costs only speed.
 */
export const canSkipOpen = (release: string, build: string = runningBuild()): boolean => {
  const [major = 0, minor = 0, patch = 0] = numbersOf(release);
  const series = major * 1000 + minor;
  if (series <= 5010 || series >= 6019) return true;
  // A distribution's release such as 6.1.0-50 keeps its zero while it takes patches, from newer series too.
  const isHidden = /^\d+\.\d+\.0-\d/.test(release);
  const range = AFFECTED[`${major}.${minor}`];
  if (range === undefined) return series < 6009 && !isHidden;
  const level = isHidden ? statedPatch(build, major, minor) : patch;
  return level !== undefined && (level < range[0] || level >= range[1]);
};

/** Whether the page cache keeps the bytes of a write that the daemon has refused, as it does from Linux 7.3. */
export const keepsRefusedWrites = (release: string): boolean => {
  const [major = 0, minor = 0] = numbersOf(release);
  return major * 1000 + minor >= 7003;
};
