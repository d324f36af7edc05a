import type { Space } from "../fs/space.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { formatBytes, formatCount } from "../support/text.ts";

/** A mount that has been full is news again only after its use has fallen below this share. */
const RECOVERED = 0.9;

/** Warns of a full mount once, and not for each write that fails. */
export class Fullness {
  readonly #space: Space;
  readonly #warn: (message: string) => void;
  readonly #warnedOf = new Set<"blocks" | "inodes">();

  constructor(space: Space, warn: (message: string) => void) {
    this.#space = space;
    this.#warn = warn;
  }

  /** A request has been answered with ENOSPC. */
  refused(): void {
    const { used, limits } = this.#space;
    for (const resource of ["blocks", "inodes"] as const) {
      if (used[resource] < limits[resource] || this.#warnedOf.has(resource)) continue;
      this.#warnedOf.add(resource);
      const all =
        resource === "blocks" ? formatBytes(limits.blocks * BLOCK_SIZE) : `${formatCount(limits.inodes)} inodes`;
      this.#warn(`The mount is full: all ${all} are in use. Delete files, or grow it with memfsd resize.`);
    }
  }

  review(): void {
    for (const resource of this.#warnedOf) {
      if (this.#space.used[resource] < RECOVERED * this.#space.limits[resource]) this.#warnedOf.delete(resource);
    }
  }
}
