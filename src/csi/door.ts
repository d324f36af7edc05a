import { unlinkSync } from "node:fs";
import * as Effect from "effect/Effect";
import { errnos } from "../../ffi/errno.ts";
import { close, read, write } from "../../ffi/io.ts";
import { accept, listenAt, peerOf, sendDescriptor } from "../../ffi/sockets.ts";
import { ANSWER_LENGTH, type Answer, REQUEST, SOCKET_NAME } from "../mount/handover.ts";
import { attempt } from "../support/attempts.ts";
import { type Refusal, systemCall } from "./refusal.ts";
import { lockVolume, mountScratch, type Volume, within } from "./scratch.ts";

/** How many connections a volume gets accepted in one turn, and how many may wait for their request to arrive. */
const ACCEPTS_PER_TURN = 8;
const MOST_WAITING = 8;
const BACKLOG = 32;

/** How long a request may take to arrive, in milliseconds. */
const PATIENCE = 2000;

/** A volume gets this many mounts at once, and then one for each interval, in milliseconds. */
const MOUNT_BURST = 5;
const MOUNT_INTERVAL = 1000;

interface Visitor {
  readonly socket: number;
  readonly deadline: number;
  received: string;
}

const answer = (socket: number, content: Answer): void =>
  void write(socket, Buffer.from(`${JSON.stringify(content).padEnd(ANSWER_LENGTH - 1)}\n`));

/**
 * The socket in one volume, on which its sidecar asks for the mount. It is polled in turns, and never blocks. Each turn
 * does a bounded amount of work, so a pod that floods its socket only fills its own backlog.
 */
export class Door {
  readonly volume: Volume;
  readonly #listener: number;
  #waiting: Array<Visitor> = [];
  /** When the allowance of mounts will be full again. */
  #restedAt = 0;

  /** Replaces the socket of an earlier driver. */
  static open(volume: Volume): Effect.Effect<Door, Refusal> {
    const listen = (): number => {
      // The target path is too long for a socket's address.
      const path = within(volume.root, SOCKET_NAME);
      attempt(() => unlinkSync(path));
      // The sidecar may be any user. A chmod would follow a link that the pod had put there.
      const umask = process.umask(0o111);
      const listener = listenAt(path, BACKLOG);
      process.umask(umask);
      return listener;
    };
    return Effect.map(systemCall("make the volume's socket", listen), (listener) => new Door(volume, listener));
  }

  private constructor(volume: Volume, listener: number) {
    this.volume = volume;
    this.#listener = listener;
  }

  /** Accepts new connections, and answers those whose request is complete, wrong or late. */
  turn(): Effect.Effect<void> {
    const now = performance.now();
    for (let count = 0; count < ACCEPTS_PER_TURN; count++) {
      const socket = accept(this.#listener);
      if (socket < 0) break;
      this.#waiting.push({ socket, deadline: now + PATIENCE, received: "" });
    }
    if (this.#waiting.length === 0) return Effect.void;
    // The oldest make room, so that silent connections cannot keep a sidecar out.
    const surplus = this.#waiting.length - MOST_WAITING;
    const done = this.#waiting.filter(
      (visitor, index) => this.#hasSpoken(visitor) || index < surplus || now > visitor.deadline,
    );
    this.#waiting = this.#waiting.filter((visitor) => !done.includes(visitor));
    const attend = (visitor: Visitor): Effect.Effect<void> =>
      Effect.ensuring(
        this.#answer(visitor),
        Effect.sync(() => close(visitor.socket)),
      );
    return Effect.forEach(done, attend, { discard: true });
  }

  close(): void {
    for (const { socket } of this.#waiting.splice(0)) close(socket);
    close(this.#listener);
  }

  /** Reads what has arrived. Returns whether there is nothing more to wait for. */
  #hasSpoken(visitor: Visitor): boolean {
    // A plain read discards any descriptors that were sent along.
    const bytes = Buffer.alloc(4096);
    const length = read(visitor.socket, bytes);
    if (length <= 0) return length !== -errnos.EAGAIN;
    visitor.received += bytes.toString("latin1", 0, length);
    return visitor.received === REQUEST || !REQUEST.startsWith(visitor.received);
  }

  #answer({ socket, received }: Visitor): Effect.Effect<void> {
    const refuse = (error: string, isTemporary: boolean): void => answer(socket, { error, isTemporary });
    return Effect.gen({ self: this }, function* () {
      if (!REQUEST.startsWith(received)) return refuse("it does not know this request", false);
      if (received !== REQUEST) return refuse("the request did not arrive in time", true);
      // A sidecar that has just been killed keeps its lock for a moment.
      const lock = yield* lockVolume(this.volume);
      if (lock === undefined) return refuse("another process is serving this volume", true);
      const now = performance.now();
      if (this.#restedAt - now > (MOUNT_BURST - 1) * MOUNT_INTERVAL) return refuse("too many requests", true);
      this.#restedAt = Math.max(this.#restedAt, now) + MOUNT_INTERVAL;
      const { fuse, device } = yield* mountScratch(this.volume, peerOf(socket));
      answer(socket, { device });
      for (const fd of [fuse, lock]) sendDescriptor(socket, fd);
      yield* Effect.logInfo(`Mounted in ${this.volume.mount.path}.`);
    }).pipe(
      // That closes our copies of the descriptors. If we kept them, the sidecar's death would go unnoticed.
      Effect.scoped,
      Effect.catch(({ message }) => Effect.sync(() => refuse(message, false))),
    );
  }
}
