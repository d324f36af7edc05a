/** The life of a mount, as the main thread runs it. */
import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import type * as Scope from "effect/Scope";
import { isDead, removeAbandonedSockets } from "../control/liveness.ts";
import { adoptConnection, inheritedDescriptor } from "../mount/inherited.ts";
import { type Connection, cannotMount, mount } from "../mount/mount.ts";
import { createMountpoint, prepareMountpoint, withMountLock } from "../mount/mountpoint.ts";
import type { Obstacle } from "../mount/obstacles.ts";
import { unmountOwn } from "../mount/unmount.ts";
import { MAX_SPLICE } from "../protocol/pipe-limits.ts";
import type { Settings } from "../settings/settings.ts";
import { configureLogs } from "../support/logging.ts";
import { type Mount, mountTable } from "../support/mount-table.ts";
import { Problem } from "../support/problem.ts";
import { atMost } from "../support/program.ts";
import { watchForDeath } from "./auto-unmount.ts";
import { serveMonitor } from "./monitor.ts";
import { serveControl } from "./socket-server.ts";
import { notifySystemd } from "./systemd.ts";
import { ServingThread } from "./worker-handle.ts";

/** How long a stop waits: for room in systemd's queue, and for fusermount3, which a crash can block. */
const NOTIFY_TIMEOUT_MS = 200;
const UNMOUNT_TIMEOUT_MS = 3500;

/** INIT can only lower read-ahead from 128 KiB. Raising it takes root and a writable /sys, and must come afterwards. */
const raiseReadAhead = (device: string): Effect.Effect<void> =>
  Effect.ignore(Effect.try(() => writeFileSync(`/sys/class/bdi/${device}/read_ahead_kb`, `${MAX_SPLICE / 1024}`)));

/** A forced unmount aborts the connection first, and has this long to remove the mount. */
const DETACH_DELAY_MS = 100;

/** The kernel reports an abort by a request timeout, or by `umount -f` on a busy mount, as if it were an unmount. */
const isLeftDead = Effect.fnUntraced(function* (own: Mount) {
  const isListed = (): boolean =>
    mountTable().some(({ id, device, path }) => id === own.id && device === own.device && path === own.path);
  if (!isListed()) return false;
  yield* Effect.sleep(DETACH_DELAY_MS);
  return isListed() && (yield* Effect.promise(() => isDead(own)));
});

/** Checks a mountpoint, and returns the step that connects to it. The mount lasts as long as that step's scope. */
const planConnection = Effect.fnUntraced(function* (
  directory: string,
  { kernel, isFromDriver }: Settings,
  thread: ServingThread,
): Effect.fn.Return<Effect.Effect<Connection, Obstacle, Scope.Scope>, Obstacle> {
  if (isFromDriver) {
    const { planHandover } = yield* Effect.promise(() => import("../mount/from-driver.ts"));
    return yield* planHandover(directory, kernel);
  }
  const inherited = inheritedDescriptor(directory);
  if (inherited !== undefined) return Effect.succeed(yield* adoptConnection(inherited));
  const mayClear = (old: Mount): Effect.Effect<boolean> =>
    Effect.promise(() => isDead(old).finally(() => removeAbandonedSockets(old)));
  const path = yield* prepareMountpoint(directory, mayClear);
  const mounting = Effect.acquireRelease(mount(path, kernel), ({ mount }, exit) =>
    // If someone else has unmounted, a new mount may have the same mount id and device, and must be left alone.
    (Exit.isSuccess(exit) && thread.isUnmounted) || mount === undefined
      ? Effect.void
      : atMost(
          UNMOUNT_TIMEOUT_MS,
          Effect.catch(unmountOwn(mount), ({ message }) => Effect.logWarning(message)),
        ),
  );
  // The mountpoint is checked again under the lock, since another daemon may have mounted there meanwhile.
  return withMountLock(path, Effect.andThen(prepareMountpoint(path, mayClear), mounting));
});

/**
 * Serves a directory until it is unmounted. If interrupted, or if it fails, it unmounts the directory itself.
 * `onReady` runs once the mount answers and takes commands.
 */
export const runDaemon = Effect.fnUntraced(function* (
  directory: string,
  settings: Settings,
  onReady: Effect.Effect<void> = Effect.void,
  thread: ServingThread = new ServingThread(),
) {
  const explained = Effect.mapError((obstacle: Obstacle) => cannotMount(directory, obstacle));
  configureLogs(settings.log);
  // Whatever can fail comes before the mount, so that a failure leaves nothing behind.
  let hasStarted = false;
  if (settings.mayCreate && !settings.isFromDriver && inheritedDescriptor(directory) === undefined) {
    yield* explained(createMountpoint(directory, () => hasStarted));
  }
  const connect = yield* explained(planConnection(directory, settings, thread));
  if (settings.listen !== undefined) yield* serveMonitor(settings.listen, thread.ask);
  yield* thread.create(settings);

  const { fd, device, mount: own } = yield* explained(connect);
  yield* Effect.addFinalizer(() =>
    Effect.andThen(atMost(NOTIFY_TIMEOUT_MS, notifySystemd("STOPPING=1")), thread.windDown),
  );
  if (settings.choices.unmountsWhenKilled) yield* watchForDeath(own);
  yield* thread.serve(fd, device);
  hasStarted = true;
  if (device !== undefined) yield* Effect.andThen(raiseReadAhead(device), serveControl(device, thread.ask));
  yield* Effect.logInfo(`Serving ${resolve(directory)}.`);
  // The directory that the daemon was started in must not stay busy.
  process.chdir("/");
  yield* Effect.forkScoped(notifySystemd("READY=1"), { startImmediately: true });
  yield* onReady;

  const isAborted = (yield* thread.ended) === "aborted" || (own !== undefined && (yield* isLeftDead(own)));
  if (isAborted) return yield* new Problem({ message: "the FUSE connection was aborted." });
  yield* Effect.logInfo("Unmounted.");
}, Effect.scoped);
