import { check } from "../../ffi/errno.ts";
import { eventfd, read, write } from "../../ffi/io.ts";

export interface DoorbellParts {
  readonly fd: number;
  readonly shared: SharedArrayBuffer;
}

const ONE = new Uint8Array(BigUint64Array.of(1n).buffer);

/**
 * Wakes the serving thread for work other than FUSE requests. That thread blocks in poll(2) and runs its event loop only
 * while a job is pending, so it would never see a `postMessage` alone. Each thread makes a Doorbell from the same parts.
 */
export class Doorbell {
  readonly parts: DoorbellParts;
  readonly #jobs: Int32Array;
  readonly #count = new Uint8Array(8);

  constructor(parts: DoorbellParts = { fd: check("eventfd", eventfd()), shared: new SharedArrayBuffer(4) }) {
    this.parts = parts;
    this.#jobs = new Int32Array(parts.shared);
  }

  get hasJobs(): boolean {
    return Atomics.load(this.#jobs, 0) > 0;
  }

  /** The event loop turns until `jobDone` has been called as often. */
  ring(): void {
    Atomics.add(this.#jobs, 0, 1);
    write(this.parts.fd, ONE);
  }

  jobDone(): void {
    Atomics.sub(this.#jobs, 0, 1);
  }

  /** Says whether it has rung since the last time. */
  answer(): boolean {
    return read(this.parts.fd, this.#count) > 0;
  }
}
