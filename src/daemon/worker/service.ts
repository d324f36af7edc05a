/** All that the serving thread holds for one mount. */
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import type { Executors } from "../../control/command.ts";
import type { Faults } from "../../faults/faults.ts";
import { MountSync } from "../../faults/mount-sync.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import { Device, type Ending } from "../../server/device.ts";
import { serve } from "../../server/loop.ts";
import { renewGeneration } from "../../server/replies.ts";
import { makeFilesystem, makeSession } from "../../server/server.ts";
import type { Settings } from "../../settings/settings.ts";
import type { Doorbell } from "../../support/doorbell.ts";
import { configureLogs } from "../../support/logging.ts";
import { Problem } from "../../support/problem.ts";
import { readIfPresent } from "../../support/proc.ts";
import type { Job } from "./jobs.ts";

/** The block store is one sparse file of the greatest size. */
const FILE_SIZE_LIMITED = {
  message: "cannot start under a limit on the size of files.",
  remedy: "Run: ulimit -f unlimited. The mount's size is limit enough.",
};

const NO_ID_MAPS = {
  message: "cannot use the option idmap: this kernel has no id-mapped mounts for FUSE.",
  remedy: "They need Linux 6.12 or later. Leave the option out to mount without them.",
};

/** How long the loop may take to see an unmount. A file that is still open can keep it from coming. */
const ENDING_TIMEOUT_MS = 10;

/** A filesystem that is being served. */
export interface Service {
  /** Waits until the connection has ended. */
  readonly ended: Effect.Effect<Ending, Problem>;
  /** Prepares for the exit: waits until no notification is under way, and lets no other begin. */
  readonly windDown: Effect.Effect<void>;
  /** Closes all that the mount holds. False if its connection has not ended, or a request is unfinished. */
  readonly retire: Effect.Effect<boolean>;
  execute(job: Extract<Job, { kind: "command" }>): Effect.Effect<unknown, Problem>;
}

/** Makes the filesystem, and loads its seeds. */
export const createFilesystem = Effect.fnUntraced(function* (
  settings: Settings,
): Effect.fn.Return<Filesystem, Problem> {
  configureLogs(settings.log);
  if (!/^Max file size +unlimited/m.test(readIfPresent("/proc/self/limits") ?? "")) {
    return yield* new Problem(FILE_SIZE_LIMITED);
  }
  const fs = makeFilesystem(settings.server);
  if (settings.seeds.length > 0) {
    const { loadSeeds } = yield* Effect.promise(() => import("../../seed/load-seeds.ts"));
    if (settings.warnsOfSeed) configureLogs({ ...settings.log, level: "warn" });
    yield* loadSeeds(fs, settings);
    configureLogs(settings.log);
  }
  return fs;
});

/** Starts to serve a mounted /dev/fuse, and returns when INIT has been answered. */
export const startService = Effect.fnUntraced(function* (
  fs: Filesystem,
  settings: Settings,
  doorbell: Doorbell,
  { fd, deviceNumber }: Extract<Job, { kind: "serve" }>,
): Effect.fn.Return<Service, Problem> {
  renewGeneration();
  const device = new Device(fd);
  const session = makeSession(fs, settings.server, device, yield* Effect.context());
  const faults: Faults | undefined = settings.hasFaults
    ? new (yield* Effect.promise(() => import("../../faults/faults.ts"))).Faults(
        session,
        new MountSync(deviceNumber, settings.choices),
      )
    : undefined;
  const ended = yield* Deferred.make<Ending, Problem>();
  const agreed = Effect.callback<void>((resume) => {
    serve(session, device, doorbell, () => resume(Effect.void)).then(
      (ending) => Deferred.doneUnsafe(ended, Effect.succeed(ending)),
      (error) =>
        Deferred.doneUnsafe(
          ended,
          new Problem({ code: "MEMFSD_INTERNAL", message: `the serving thread crashed: ${error}` }),
        ),
    );
  });
  yield* Effect.raceFirst(Effect.asVoid(Deferred.await(ended)), agreed);
  const { isAgreed, features } = session.pipeline;
  if (settings.server.allowIdMaps && isAgreed && !features.has("ALLOW_IDMAP")) return yield* new Problem(NO_ID_MAPS);

  // Many mounts never get a command, so the code for commands is loaded with the first.
  const executors: Effect.Effect<Executors> = yield* Effect.cached(
    Effect.promise(async () =>
      (await import("./commands/index.ts")).makeExecutors(session, doorbell, faults, settings.choices),
    ),
  );
  return {
    ended: Deferred.await(ended),
    // A notification may be waiting for a call that a rule holds.
    windDown: Effect.andThen(
      Effect.sync(() => faults?.remove()),
      device.notifier.stop,
    ),
    retire: Deferred.await(ended).pipe(
      Effect.timeout(ENDING_TIMEOUT_MS),
      Effect.match({
        onFailure: () => false,
        onSuccess: () => {
          if (session.pipeline.waitingCount > 0 || !device.close()) return false;
          fs.store.close();
          faults?.disk.mountSync?.close();
          return true;
        },
      }),
    ),
    execute: ({ name, request }) =>
      Effect.flatMap(executors, (all) => all[name](request as never) as Effect.Effect<unknown, Problem>),
  };
});
