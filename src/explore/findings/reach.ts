import type { Crash } from "../states/crash.ts";
import { Model } from "../states/model.ts";

/** Where a state can come about, from the most filesystems to the fewest: on ext4 and xfs, on btrfs, or by POSIX alone. */
const REACHES = ["journal", "linux", "posix"] as const;
export type Reach = (typeof REACHES)[number];

export const isWider = (reach: Reach, other: Reach): boolean => REACHES.indexOf(reach) < REACHES.indexOf(other);

/** The stricter models of one record, which are made when a state first fails. */
export class Reaches {
  readonly #own: Model;
  readonly #models = new Map<Reach, Model>();

  constructor(own: Model) {
    this.#own = own;
  }

  modelOf(reach: Reach): Model {
    const own = this.#own;
    return reach === own.name ? own : this.#models.getOrInsertComputed(reach, () => new Model(reach, own.recording));
  }

  of(crash: Crash): Reach {
    return REACHES.find((reach) => this.modelOf(reach).allows(crash)) ?? "posix";
  }
}
