/**
 * Handles a mountpoint given as `/dev/fd/N`. A privileged process has already mounted, has passed us the /dev/fuse
 * descriptor as N, and is responsible for unmounting.
 */
import { fstatSync } from "node:fs";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { errnos } from "../../ffi/errno.ts";
import { read } from "../../ffi/io.ts";
import { fieldOf, readIfPresent } from "../support/proc.ts";
import type { Connection } from "./mount.ts";
import type { Obstacle } from "./obstacles.ts";

/** Character device 10:229. */
const FUSE_DEVICE = (10 << 8) | 229;

export const inheritedDescriptor = (given: string): number | undefined => {
  const digits = /^\/dev\/fd\/(\d{1,9})$/.exec(given)?.[1];
  return digits === undefined ? undefined : Number(digits);
};

export const adoptConnection = (fd: number): Effect.Effect<Connection, Obstacle> => {
  const remedy = "Open /dev/fuse, mount it with the option fd=N, and pass that descriptor.";
  const stats = Result.getOrUndefined(Result.try(() => fstatSync(fd)));
  if (!stats?.isCharacterDevice() || stats.rdev !== FUSE_DEVICE) {
    return Effect.fail({ reason: "the descriptor is not an open /dev/fuse", remedy });
  }
  // Reading /dev/fuse fails with EPERM until it is mounted. One byte is too small for a request, so none is consumed.
  if (read(fd, new Uint8Array(1)) === -errnos.EPERM) {
    return Effect.fail({ reason: "the descriptor has not been mounted", remedy });
  }
  // From Linux 6.16 on, fdinfo gives the minor number of the mount's device.
  const minor = fieldOf(readIfPresent(`/proc/self/fdinfo/${fd}`), "fuse_connection");
  return Effect.succeed({ fd, device: minor === undefined ? undefined : `0:${minor}`, mount: undefined });
};
