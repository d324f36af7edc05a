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
  const load = Effect.fnUntraced(function* (source: string) {
    for (const warning of yield* seed(fs, source, { owner, keepsRoot })) yield* Effect.logWarning(warning);
  });
  return Effect.forEach(seeds, load, { discard: true });
};
