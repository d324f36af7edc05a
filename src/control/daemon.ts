/** The life of a mount, as the main thread runs it. */
import { writeFileSync } from "node:fs";
import * as Effect from "effect/Effect";
import { mount } from "../mount/mount.ts";
import type { Mount } from "../mount/mount-table.ts";
import { unmountOwn } from "../mount/unmount.ts";
import type { Problem } from "../problem.ts";
import { MAX_SPLICE } from "../server/splicer.ts";
import type { Settings } from "../settings/settings.ts";
import { startServingThread } from "./serving-thread.ts";

/** INIT can only lower read-ahead from 128 KiB. Raising it takes root and a writable /sys, and must come afterwards. */
const raiseReadAhead = ({ device }: Mount): Effect.Effect<void> =>
  Effect.ignore(Effect.try(() => writeFileSync(`/sys/class/bdi/${device}/read_ahead_kb`, `${MAX_SPLICE / 1024}`)));

/** Serves a directory until it is unmounted. If interrupted, or if it fails, it unmounts the directory itself. */
export const runDaemon = Effect.fnUntraced(function* (directory: string, settings: Settings) {
  const connection = yield* Effect.acquireRelease(mount(directory, settings.kernel), ({ mount }, exit) =>
    exit._tag === "Success" || mount === undefined
      ? Effect.void
      : Effect.catch(unmountOwn(mount), ({ message }: Problem) => Effect.logWarning(message)),
  );
  const thread = startServingThread({ options: settings.server, fd: connection.fd });
  yield* thread.serving;
  if (connection.mount !== undefined) yield* raiseReadAhead(connection.mount);
  yield* thread.unmounted;
}, Effect.scoped);
