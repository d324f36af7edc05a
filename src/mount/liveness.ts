import { statfs } from "node:fs/promises";
import * as Effect from "effect/Effect";
import type { Mount } from "./mount-table.ts";

const DISCONNECTED = ["ENOTCONN", "ECONNABORTED"];

/**
 * Whether a mount has lost its daemon. statfs(2) is never cached, and fails at once on a dead mount.
 * On a stuck one it would hang, so a thread of the pool calls it, and silence counts as life.
 */
export const isDead = ({ path }: Mount): Effect.Effect<boolean> =>
  Effect.promise(() =>
    statfs(path).then(
      () => false,
      ({ code }) => DISCONNECTED.includes(code),
    ),
  ).pipe(Effect.timeoutOrElse({ duration: 1000, orElse: () => Effect.succeed(false) }));
