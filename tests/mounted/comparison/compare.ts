import { chmodSync } from "node:fs";
import * as fc from "fast-check";
import { mountMemfsd, mountTmpfs } from "../../support/mounts.ts";
import { mountInSidecar, mountOverlay } from "../../support/namespaces.ts";
import { PLANS, show, showCall } from "./calls.ts";
import { statx } from "./linux.ts";
import { replay } from "./replay.ts";

/** Before Linux 6.13, changes within one tick of the clock get the same time, so tmpfs cannot show which moved it. */
const hasFineTimes = (path) => {
  const times = Array.from({ length: 50 }, () => {
    chmodSync(path, 0o1777);
    return statx(path).ctime;
  });
  return new Set(times).size === times.length;
};

/** Both are nodev, so that opening a generated device node never reaches a driver. */
export const mountBoth = async ({ options, cache = "write-through", flags = [], command, inSidecar, inOverlay }) => {
  await using stack = new AsyncDisposableStack();
  const mount = inSidecar ? mountInSidecar : mountMemfsd;
  const [tmpfs, memfsd] = [
    stack.use(await mountTmpfs(`nosuid,nodev,huge=never,${options}`)),
    stack.use(
      await mount(
        ["--allow-other", ...(flags.includes("--faults") ? [] : ["--cache", cache]), "-o", options, ...flags],
        { command },
      ),
    ),
  ].map(({ path }) => (inOverlay ? stack.use(mountOverlay(path)).path : path));
  const fineTimes = hasFineTimes(tmpfs);
  const owned = stack.move();
  const place = { cache, inSidecar, inOverlay, hasSuid: flags.includes("suid"), hasFaults: flags.includes("--faults") };
  return { tmpfs, memfsd, place, fineTimes, unmount: () => owned.disposeAsync() };
};

/** Replays sequences on one pair of mounts, since mounting costs more than a sequence does. */
export const startReplaying = async (setup) => {
  let mounts = setup.mounts ?? (await mountBoth(setup));
  return {
    async replay(sequence) {
      const outcome = replay(mounts, sequence);
      if (!outcome.reusable && setup.mounts === undefined) {
        await mounts.unmount();
        mounts = await mountBoth(setup);
      }
      return outcome;
    },
    [Symbol.asyncDispose]: async () => mounts.unmount?.(),
  };
};

/**
 * Drops calls for as long as a difference remains. fast-check would shrink the plans, where dropping one changes
 * what all the later ones pick; the calls that were made stay the same without their neighbours.
 */
export const shrink = async (replayer, failure) => {
  let smallest = failure;
  for (const width of [32, 16, 8, 4, 2, 1, 1]) {
    for (let end = smallest.steps.length; end > 0; end = Math.min(end - width, smallest.steps.length)) {
      const kept = smallest.steps.filter((_, at) => at < end - width || at >= end);
      const outcome = await replayer.replay(kept.map(({ call }) => call));
      if (outcome.differences.length > 0) smallest = outcome;
    }
  }
  return smallest;
};

export const report = ({ steps, differences }) =>
  [...steps.map(({ call, result }) => `${showCall(call)} = ${show(result)}`), ...differences.slice(0, 8)].join("\n");

/**
 * Runs random sequences on tmpfs and on memfsd, and throws the first difference with the calls that lead to it.
 * `options` are the `-o` options of both mounts; `cache`, `flags` and `command` are memfsd's.
 * `mounts`, from `mountBoth`, takes the place of all those. Gives every step that was made.
 */
export const compareWithTmpfs = async ({ seed, runs, focus = "everything", ...setup }) => {
  await using replayer = await startReplaying(setup);
  const steps = [];
  const property = fc.asyncProperty(PLANS[focus], async (sequence) => {
    const outcome = await replayer.replay(sequence);
    steps.push(...outcome.steps);
    if (outcome.differences.length === 0) return;
    throw new Error(`memfsd differs from tmpfs with seed ${seed}:\n${report(await shrink(replayer, outcome))}`);
  });
  // The default report would bury the shrunk calls under the whole sequence of plans.
  await fc.assert(property, { seed, numRuns: runs, endOnFailure: true }).catch((error) => {
    throw error.cause ?? error;
  });
  return steps;
};
