import * as Effect from "effect/Effect";

/** How long a search may compute before it lets the mount and other commands be served. */
const LONGEST_TURN_MS = 20;

let turnStart = 0;

/** A search runs on the serving thread, so each of its long loops has this in it. */
export const pause: Effect.Effect<void> = Effect.suspend(() =>
  performance.now() - turnStart < LONGEST_TURN_MS
    ? Effect.void
    : Effect.map(Effect.yieldNow, () => {
        turnStart = performance.now();
      }),
);
