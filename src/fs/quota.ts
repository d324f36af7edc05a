import { type Limits, overdraftOn } from "./options.ts";

/** The usage of each user id, or of each group id. The same limits apply to every id but 0, as tmpfs documents. */
export class Quota {
  readonly #limits: Limits;
  readonly #isEnforced: boolean;
  /** Only ids that own something are here. */
  readonly #usage = new Map<number, { blocks: number; inodes: number }>();

  constructor(limits: Limits) {
    this.#limits = limits;
    this.#isEnforced = Number.isFinite(limits.blocks) || Number.isFinite(limits.inodes);
  }

  /** How many more blocks or inodes `id` may own. */
  room(id: number, resource: keyof Limits): number {
    if (!this.#isEnforced || id === 0) return Number.POSITIVE_INFINITY;
    return Math.max(0, this.#limits[resource] - (this.#usage.get(id)?.[resource] ?? 0));
  }

  /** How many more blocks `id` may own with the overdraft. */
  roomWithOverdraft(id: number): number {
    if (id === 0) return Number.POSITIVE_INFINITY;
    return this.#limits.blocks + overdraftOn(this.#limits.blocks) - (this.#usage.get(id)?.blocks ?? 0);
  }

  /** How many blocks all ids together own beyond their limits. */
  get excessBlocks(): number {
    let excess = 0;
    for (const [id, { blocks }] of this.#usage) if (id !== 0) excess += Math.max(0, blocks - this.#limits.blocks);
    return excess;
  }

  usageOf(id: number): Limits | undefined {
    return this.#isEnforced ? (this.#usage.get(id) ?? { blocks: 0, inodes: 0 }) : undefined;
  }

  hasRoom(id: number, blocks: number, inodes: number): boolean {
    return blocks <= this.room(id, "blocks") && inodes <= this.room(id, "inodes");
  }

  /** Adds to the usage of `id`. Negative amounts subtract. */
  charge(id: number, blocks: number, inodes: number): void {
    if (!this.#isEnforced) return;
    const usage = this.#usage.get(id) ?? { blocks: 0, inodes: 0 };
    usage.blocks += blocks;
    usage.inodes += inodes;
    if (usage.blocks === 0 && usage.inodes === 0) this.#usage.delete(id);
    else this.#usage.set(id, usage);
  }
}
