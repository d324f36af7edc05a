import * as Effect from "effect/Effect";
import type { Filesystem } from "../fs/filesystem.ts";
import type { Settings } from "../settings/settings.ts";
import type { Problem } from "../support/problem.ts";
import { seed } from "./seed.ts";

/**
 * Loads the seeds in order. As with tar, recorded owners are restored only when running as root. Otherwise every file
 * gets the owner of the mount's root directory.
 */
export const loadSeeds = (fs: Filesystem, { seeds, keepsRoot }: Settings): Effect.Effect<void, Problem> => {
  const { uid, gid } = fs.options.root;
  const owner = process.geteuid?.() === 0 ? undefined : { uid, gid };
  return Effect.forEach(seeds, (source) => seed(fs, source, { owner, keepsRoot }), { discard: true });
};
