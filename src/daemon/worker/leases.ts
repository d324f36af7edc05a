import * as Effect from "effect/Effect";
import type { Doorbell } from "../../support/doorbell.ts";
import { Problem } from "../../support/problem.ts";

/** How long a client may stay away before it is taken for dead. */
const LEASE_TERM_MS = 60_000;

const MOST_LEASES = 16;

interface Lease<Resource> {
  readonly resource: Resource;
  readonly timer: NodeJS.Timeout | undefined;
}

/** Resources that a client keeps between commands. Each is released when its client, which may be dead, stays away. */
export class Leases<Resource> {
  readonly #what: string;
  readonly #doorbell: Doorbell;
  readonly #release: (resource: Resource) => void;
  readonly #byId = new Map<number, Lease<Resource>>();
  #lastId = 0;

  constructor(what: string, doorbell: Doorbell, release: (resource: Resource) => void) {
    this.#what = what;
    this.#doorbell = doorbell;
    this.#release = release;
  }

  /** `neverExpires` is for the fixture, whose daemon exits when the client does. */
  grant(acquire: () => Resource, neverExpires = false): Effect.Effect<{ readonly id: number }, Problem> {
    if (this.#byId.size >= MOST_LEASES) {
      return new Problem({ message: `a mount serves at most ${MOST_LEASES} ${this.#what}s at once.` });
    }
    const id = ++this.#lastId;
    // A timer fires only while the event loop turns.
    if (!neverExpires) this.#doorbell.ring();
    this.#byId.set(id, {
      resource: acquire(),
      timer: neverExpires ? undefined : setTimeout(() => this.end(id), LEASE_TERM_MS),
    });
    return Effect.succeed({ id });
  }

  /** Also renews the lease. */
  use(id: number): Effect.Effect<Resource, Problem> {
    const lease = this.#byId.get(id);
    lease?.timer?.refresh();
    return lease === undefined
      ? new Problem({
          message: `the ${this.#what} has ended: it was stopped, or not read for ${LEASE_TERM_MS / 1000} s.`,
        })
      : Effect.succeed(lease.resource);
  }

  end(id: number): void {
    const lease = this.#byId.get(id);
    if (lease === undefined) return;
    this.#byId.delete(id);
    this.#release(lease.resource);
    if (lease.timer === undefined) return;
    clearTimeout(lease.timer);
    this.#doorbell.jobDone();
  }
}
