import * as Effect from "effect/Effect";
import { write } from "../../ffi/io.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { Settings } from "../settings/settings.ts";
import { CHANNEL_FD } from "../support/entry-points.ts";
import type { Problem } from "../support/problem.ts";
import { type OnProgress, seed } from "./seed.ts";

const PROGRESS_INTERVAL_MS = 100;

const makeProgressTeller = (): OnProgress => {
  let toldAt = Number.NEGATIVE_INFINITY;
  return (files, bytes) => {
    if (performance.now() - toldAt < PROGRESS_INTERVAL_MS) return;
    toldAt = performance.now();
    write(CHANNEL_FD, Buffer.from(`${JSON.stringify({ files, bytes })}\n`));
  };
};

/**
 * Loads the seeds in order. As with tar, recorded owners are restored only when running as root. Otherwise every file
 * gets the owner of the mount's root directory.
 */
export const loadSeeds = (
  fs: Filesystem,
  { seeds, keepsRoot, tellsProgress }: Settings,
): Effect.Effect<void, Problem> => {
  const { uid, gid } = fs.options.root;
  const owner = process.geteuid?.() === 0 ? undefined : { uid, gid };
  const onProgress = tellsProgress ? makeProgressTeller() : undefined;
  const load = Effect.fnUntraced(function* (source: string) {
    for (const warning of yield* seed(fs, source, { owner, keepsRoot }, onProgress)) yield* Effect.logWarning(warning);
  });
  return Effect.forEach(seeds, load, { discard: true });
};
