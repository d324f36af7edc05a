import { release } from "node:os";
import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import { fileClock, neverRepeating } from "../../ffi/clock.ts";
import { describeErrno } from "../../ffi/errno.ts";
import { Filesystem } from "../fs/filesystem.ts";
import type { Feature } from "../protocol/negotiation.ts";
import type { ServerOptions } from "../settings/settings.ts";
import { BlockStore } from "../store/block-store.ts";
import { cachePolicy } from "./cache-policy.ts";
import type { Device } from "./device.ts";
import { makeHandlers } from "./handlers/index.ts";
import { Pipeline } from "./pipeline.ts";
import { Session } from "./session.ts";

/** It holds a descriptor, so the mounts that a thread serves in turn share it. */
const kernelClock = fileClock();

export const makeFilesystem = ({ filesystem, cache }: ServerOptions): Filesystem => {
  // Under writeback the kernel stamps files too, so a time ahead of its own would make the next one run backwards.
  const clock = cache === "writeback" ? kernelClock : neverRepeating(kernelClock);
  return new Filesystem(filesystem, new BlockStore(), clock);
};

const privilegeFeatures = ({ allowIdMaps, kernelClearsSetId }: ServerOptions): ReadonlyArray<Feature> => [
  ...(allowIdMaps ? (["ALLOW_IDMAP"] as const) : []),
  ...(kernelClearsSetId ? [] : (["HANDLE_KILLPRIV_V2"] as const)),
];

/** Joins a filesystem to a device. Requests run with the services of `context`. */
export const makeSession = (
  fs: Filesystem,
  options: ServerOptions,
  device: Pick<Device, "reply" | "notifier">,
  context: Context.Context<never>,
): Session => {
  const pipeline: Pipeline = new Pipeline((message, length, trailer) => {
    const errno = device.reply(message, length, trailer);
    // The bytes of a WRITE are still in the buffer that the next message overwrites.
    fs.store.flush();
    if (errno === undefined) return;
    pipeline.run(Effect.logError(`The kernel rejected a reply: ${describeErrno(errno)}.`));
  }, context);
  const caching = cachePolicy(options.cache, release());
  const expiry: ReadonlyArray<Feature> = options.cachesMetadataUnderFaults ? ["HAS_EXPIRE_ONLY"] : [];
  const policy = { ...caching, features: [...caching.features, ...expiry, ...privilegeFeatures(options)] };
  const session = new Session(fs, policy, pipeline, device.notifier);
  session.setHandlers(makeHandlers(session));
  return session;
};
