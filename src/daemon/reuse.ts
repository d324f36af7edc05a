/** Whether a daemon's process may serve another mount. In any doubt it exits, which costs only time. */
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { usableMemory } from "../settings/memory.ts";
import { listIfPresent, readLinkIfPresent } from "../support/proc.ts";
import type { ServingThread } from "./worker-handle.ts";

/**
 * A daemon that has grown past this gives its memory back by exiting. Compiled code alone takes one past 96 MiB, but
 * where memory is scarce the default size of a mount leaves it no more.
 */
const mostBytes = (): number => Math.min(Math.max(usableMemory() / 16, 96 * 2 ** 20), 192 * 2 ** 20);

/** A connection that has had its answer closes a moment later. */
const CLOSING_TRIES = { times: 10, schedule: Schedule.spaced(1) };

/** What the runtime and the file clock open on first use, and keep. None of it belongs to a mount. */
const LASTING = /^anon_inode:|^\/memfd:clock |^\/dev\/urandom$|^\/proc\/\d+\/statm$/;

const openFiles = (): ReadonlyArray<string> =>
  listIfPresent("/proc/self/fd").flatMap((fd) => {
    const target = readLinkIfPresent(`/proc/self/fd/${fd}`);
    return target === undefined || LASTING.test(target) ? [] : `${fd} ${target}`;
  });

/**
 * To be called before the first mount. The result runs after each mount: it frees what the serving thread holds, and
 * says whether that left no job, timer or descriptor behind.
 */
export const makeCleaner = (thread: ServingThread): Effect.Effect<boolean> => {
  const atStart = new Set(openFiles());
  const isClean = Effect.sync(() => thread.isIdle && openFiles().every((file) => atStart.has(file)));
  return Effect.flatMap(thread.retire, (hasRetired) =>
    hasRetired && process.memoryUsage.rss() <= mostBytes()
      ? Effect.repeat(isClean, { ...CLOSING_TRIES, until: (is) => is })
      : Effect.succeed(false),
  );
};
