/** Telling a mount whose daemon has died from one whose daemon is only slow. */
import { connect } from "node:net";
import { ignore, within } from "../support/attempts.ts";
import { withFileCalls } from "../support/file-calls.ts";
import type { Mount } from "../support/mount-table.ts";
import { isZombie } from "../support/process-state.ts";
import { findSockets, makerOf, removeSocket } from "./socket-path.ts";

/** How long statfs(2) may take before a mount counts as stuck. */
export const STATFS_TIMEOUT_MS = 1000;

const DISCONNECTED = ["ENOTCONN", "ECONNABORTED"];

const isOfZombie = (socket: string): boolean => {
  const maker = makerOf(socket);
  return maker !== undefined && isZombie(maker);
};

/** The kernel accepts a connection even for a daemon that is stopped, or a zombie. */
const isAbandoned = (socket: string): Promise<boolean> =>
  new Promise((resolve) => {
    if (isOfZombie(socket)) return resolve(true);
    const connection = connect(socket)
      .on("error", ({ code }: NodeJS.ErrnoException) => resolve(code === "ECONNREFUSED"))
      .on("connect", () => {
        connection.destroy();
        resolve(false);
      });
  });

/** Removes the sockets that killed daemons have left for a mount's device. */
export const removeAbandonedSockets = async (mount: Mount): Promise<void> => {
  for (const socket of findSockets(mount)) if (await isAbandoned(socket)) removeSocket(socket);
};

const hasOnlyAbandonedSockets = async (mount: Mount): Promise<boolean> => {
  const all = await Promise.all(findSockets(mount).map(isAbandoned));
  return all.length > 0 && !all.includes(false);
};

/**
 * Whether a mount's daemon seems to have ended but for a thread, which may wait in a notification and keep the
 * connection open. Calls on such a mount hang until it is aborted. The socket could also be left from an earlier mount
 * with the same device number, so only `isDead` is sure.
 */
export const hasZombieDaemon = (mount: Mount): boolean => findSockets(mount).some(isOfZombie);

/**
 * statfs(2) is never cached, and fails at once on a dead mount. On a stuck one it would hang, so another thread
 * calls it, and no answer counts as alive unless the daemon is a zombie. A user who may not enter the mount gets zeros,
 * and has to go by its socket.
 */
export const isDead = (mount: Mount): Promise<boolean> =>
  withFileCalls(async (call) => {
    const verdict = call("statfs", mount.path).then(
      ({ bsize }) => bsize === 0 && hasOnlyAbandonedSockets(mount),
      ({ code = "" }: NodeJS.ErrnoException) => DISCONNECTED.includes(code),
    );
    const answer = await within<boolean | undefined>(STATFS_TIMEOUT_MS, verdict, ignore);
    return answer ?? (hasZombieDaemon(mount) && (await hasOnlyAbandonedSockets(mount)));
  });
