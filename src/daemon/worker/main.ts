/** The entry point of the serving thread, which alone owns the filesystem. */

import { parentPort } from "node:worker_threads";
import * as Cause from "effect/Cause";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import type { Job, Order, Outcome } from "../../control/jobs.ts";
import type { Faults } from "../../faults/faults.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import { Device, type Ending } from "../../server/device.ts";
import { serve } from "../../server/loop.ts";
import { makeFilesystem, makeSession } from "../../server/server.ts";
import type { Session } from "../../server/session.ts";
import type { Settings } from "../../settings/settings.ts";
import { Doorbell } from "../../support/doorbell.ts";
import { configureLogs, loggingContext } from "../../support/logging.ts";
import { Problem } from "../../support/problem.ts";
import { readIfPresent } from "../../support/proc.ts";
import type { Executors } from "../command.ts";

/** The block store is one sparse file of the greatest size. */
const FILE_SIZE_LIMITED = {
  message: "cannot start under a limit on the size of files.",
  remedy: "Run: ulimit -f unlimited. The limit that --size sets is enough.",
};

const context = loggingContext();
const ended = Deferred.makeUnsafe<Ending, Problem>();

// Jobs come in order: "create" sets the first three of these, and "serve" the next three.
let settings: Settings;
let doorbell: Doorbell;
let fs: Filesystem;
let device: Device;
let session: Session;
let faults: Faults | undefined;
let executors: Promise<Executors> | undefined;

const startServing = Effect.fnUntraced(function* (fd: number): Effect.fn.Return<void, Problem> {
  device = new Device(fd);
  session = makeSession(fs, settings.server, device, context);
  if (settings.hasFaults) faults = new (yield* Effect.promise(() => import("../../faults/faults.ts"))).Faults(session);
  const agreed = Effect.callback<void>((resume) => {
    serve(session, device, doorbell, () => resume(Effect.void)).then(
      (ending) => Deferred.doneUnsafe(ended, Effect.succeed(ending)),
      (error) => Deferred.doneUnsafe(ended, new Problem({ message: `the serving thread crashed: ${error}` })),
    );
  });
  yield* Effect.raceFirst(Effect.asVoid(Deferred.await(ended)), agreed);
});

const perform = (job: Job): Effect.Effect<unknown, Problem> => {
  switch (job.kind) {
    case "create":
      settings = job.settings;
      doorbell = new Doorbell(job.doorbell);
      configureLogs(settings.log);
      if (!/^Max file size +unlimited/m.test(readIfPresent("/proc/self/limits") ?? ""))
        return new Problem(FILE_SIZE_LIMITED);
      fs = makeFilesystem(settings.server);
      if (settings.seeds.length === 0) return Effect.void;
      return Effect.flatMap(
        Effect.promise(() => import("../../seed/load-seeds.ts")),
        ({ loadSeeds }) => loadSeeds(fs, settings),
      );
    case "serve":
      return startServing(job.fd);
    case "end":
      return Deferred.await(ended);
    case "wind down":
      return device.notifier.done;
    case "command":
      executors ??= import("./commands/index.ts").then(({ makeExecutors }) => makeExecutors(session, doorbell, faults));
      return Effect.flatMap(
        Effect.promise(() => executors as Promise<Executors>),
        (all) => all[job.name](job.request as never) as Effect.Effect<unknown, Problem>,
      );
  }
};

parentPort?.on("message", ({ id, job }: Order) => {
  // The end is waited for all along, which is no reason to keep the event loop turning.
  if (job.kind === "end") doorbell.jobDone();
  const deliver = (outcome: Outcome): void => {
    // Bytes are handed over, since a copy would be garbage that nothing here hurries to collect.
    parentPort?.postMessage(outcome, outcome.value instanceof Uint8Array ? [outcome.value.buffer as ArrayBuffer] : []);
    if (job.kind !== "end") doorbell.jobDone();
  };
  Effect.suspend(() => perform(job)).pipe(
    Effect.match({
      onSuccess: (value): Outcome => ({ id, value }),
      onFailure: ({ message, remedy }): Outcome => ({ id, problem: { message, remedy } }),
    }),
    Effect.catchDefect((defect) =>
      Effect.as(Effect.logError("A command failed with a defect.", Cause.die(defect)), {
        id,
        problem: { message: `the daemon met a bug of its own: ${defect}` },
      }),
    ),
    Effect.map(deliver),
    Effect.runForkWith(context),
  );
});
