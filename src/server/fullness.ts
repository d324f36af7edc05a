import type { Space } from "../fs/space.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { formatBytes, formatCount } from "../support/text.ts";

/** After a warning, usage must fall below this fraction of the limit before another warning can be logged. */
const RECOVERY_THRESHOLD = 0.9;

/** Logs one warning when the mount becomes full, instead of one for each write that fails. */
export class Fullness {
  readonly #space: Space;
  readonly #warn: (message: string) => void;
  readonly #warnedOf = new Set<"blocks" | "inodes">();

  constructor(space: Space, warn: (message: string) => void) {
    this.#space = space;
    this.#warn = warn;
  }

  /** Call when a request is answered with ENOSPC. */
  refused(): void {
    const { used, limits } = this.#space;
    for (const resource of ["blocks", "inodes"] as const) {
      if (used[resource] < limits[resource] || this.#warnedOf.has(resource)) continue;
      this.#warnedOf.add(resource);
      const all =
        resource === "blocks" ? formatBytes(limits.blocks * BLOCK_SIZE) : `${formatCount(limits.inodes)} inodes`;
      this.#warn(`The mount is full: all ${all} are in use. Delete files, or resize it.`);
    }
  }

  /** Enables the warning again for each resource whose usage has fallen far enough. */
  review(): void {
    for (const resource of this.#warnedOf) {
      if (this.#space.used[resource] < RECOVERY_THRESHOLD * this.#space.limits[resource])
        this.#warnedOf.delete(resource);
    }
  }
}
