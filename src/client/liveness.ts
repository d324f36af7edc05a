/** Telling a mount whose daemon has died from one whose daemon is only slow. */
import { statfs } from "node:fs/promises";
import { connect } from "node:net";
import * as Effect from "effect/Effect";
import { findSockets, removeSocket } from "../control/socket-path.ts";
import type { Mount } from "../support/mount-table.ts";

const DISCONNECTED = ["ENOTCONN", "ECONNABORTED"];

/** The kernel accepts a connection even for a daemon that is stopped. */
const isAbandoned = (socket: string): Effect.Effect<boolean> =>
  Effect.callback((resume) => {
    const connection = connect(socket)
      .on("error", ({ code }: NodeJS.ErrnoException) => resume(Effect.succeed(code === "ECONNREFUSED")))
      .on("connect", () => {
        connection.destroy();
        resume(Effect.succeed(false));
      });
  });

/** Removes the sockets that killed daemons have left for a mount's device. */
export const removeAbandonedSockets = (mount: Mount): Effect.Effect<void> =>
  Effect.map(Effect.filter(findSockets(mount), isAbandoned), (sockets) => sockets.forEach(removeSocket));

const hasOnlyAbandonedSockets = (mount: Mount): Effect.Effect<boolean> =>
  Effect.map(Effect.forEach(findSockets(mount), isAbandoned), (all) => all.length > 0 && !all.includes(false));

/**
 * statfs(2) is never cached, and fails at once on a dead mount. On a stuck one it would hang, so a thread of the pool
 * calls it, and silence counts as life. Whoever may not enter the mount gets zeros, and has to go by its socket.
 */
export const isDead = (mount: Mount): Effect.Effect<boolean> =>
  Effect.tryPromise({ try: () => statfs(mount.path), catch: (error) => error as NodeJS.ErrnoException }).pipe(
    Effect.flatMap(({ bsize }) => (bsize === 0 ? hasOnlyAbandonedSockets(mount) : Effect.succeed(false))),
    Effect.catch(({ code = "" }) => Effect.succeed(DISCONNECTED.includes(code))),
    Effect.timeoutOrElse({ duration: 1000, orElse: () => Effect.succeed(false) }),
  );
