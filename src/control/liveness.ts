/** Telling a mount whose daemon has died from one whose daemon is only slow. */
import { statfs } from "node:fs/promises";
import { connect } from "node:net";
import { within } from "../support/attempts.ts";
import type { Mount } from "../support/mount-table.ts";
import { findSockets, removeSocket } from "./socket-path.ts";

const DISCONNECTED = ["ENOTCONN", "ECONNABORTED"];

/** The kernel accepts a connection even for a daemon that is stopped. */
const isAbandoned = (socket: string): Promise<boolean> =>
  new Promise((resolve) => {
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
 * statfs(2) is never cached, and fails at once on a dead mount. On a stuck one it would hang, so a thread of the pool
 * calls it, and no answer counts as alive. A user who may not enter the mount gets zeros, and has to go by its socket.
 */
export const isDead = (mount: Mount): Promise<boolean> => {
  const verdict = statfs(mount.path).then(
    ({ bsize }) => bsize === 0 && hasOnlyAbandonedSockets(mount),
    ({ code = "" }: NodeJS.ErrnoException) => DISCONNECTED.includes(code),
  );
  return within(1000, verdict, () => false);
};
