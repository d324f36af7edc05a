/**
 * A server may answer its client and only then sync. The client takes a moment to print that answer, and by then the
 * sync would be recorded. So a sync is held for a while, as on a slow disk, and an answer on its way comes first.
 */
import * as Effect from "effect/Effect";

/** Long enough for a client to wake and print, or for a shell to start `grep` on its answer. */
const LONGEST_HOLD_MS = 50;

/** A run has this much for syncs of a new kind, and as much again for those that repeat. */
const BUDGET_MS = 950;

/** A hold takes at most this share of what is left, so holds get shorter instead of ending all at once. */
const SHARE = 1 / 12;

/** So many syncs of a kind count as new, since the first may belong to a program's start. */
const TIMES_NEW = 3;

export class SyncHolds {
  readonly #counts = new Map<string, number>();
  readonly #leftMs = { new: BUDGET_MS, repeated: BUDGET_MS };
  #totalMs = 0;

  /** The time of all holds so far, including those that are under way. */
  get totalMs(): number {
    return this.#totalMs;
  }

  /** Syncs of one `kind` are alike, as those of a loop are. */
  hold(kind: string): Effect.Effect<void> {
    const count = (this.#counts.get(kind) ?? 0) + 1;
    this.#counts.set(kind, count);
    const budget = count <= TIMES_NEW ? "new" : "repeated";
    const holdMs = Math.min(LONGEST_HOLD_MS, Math.floor(this.#leftMs[budget] * SHARE));
    if (holdMs === 0) return Effect.void;
    this.#leftMs[budget] -= holdMs;
    this.#totalMs += holdMs;
    const start = performance.now();
    return Effect.map(Effect.sleep(holdMs), () => {
      const lateMs = performance.now() - start - holdMs;
      this.#leftMs[budget] = Math.max(0, this.#leftMs[budget] - lateMs);
      this.#totalMs += lateMs;
    });
  }
}
