import { unlinkSync } from "node:fs";
import * as Effect from "effect/Effect";
import { errnos } from "../../ffi/errno.ts";
import { close, read, write } from "../../ffi/io.ts";
import { accept, listenAt, peerOf, sendDescriptor } from "../../ffi/sockets.ts";
import { ANSWER_LENGTH, type Answer, REQUEST, SOCKET_NAME } from "../mount/handover.ts";
import { attempt } from "../support/attempts.ts";
import { Grants } from "./grants.ts";
import { type Refusal, systemCall } from "./refusal.ts";
import { lockVolume, mountScratch, pathIn, type Volume } from "./scratch.ts";

/** How many connections a volume gets accepted in one turn, and how many may wait for their request to arrive. */
const ACCEPTS_PER_TURN = 8;
const MOST_WAITING = 8;
const BACKLOG = 32;

/** How long a request may take to arrive. */
const REQUEST_TIMEOUT_MS = 2000;

/** A volume gets this many mounts at once, and then one for each interval. */
const MOUNT_BURST = 5;
const MOUNT_INTERVAL_MS = 1000;

/** A volume gets no further mount while its pod holds on to this many. */
const MOST_HELD = 8;
const TOO_MANY_HELD = "the pod still holds too many earlier mounts of this volume, and must close its files in them";

interface Connection {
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
export class HandoverSocket {
  readonly volume: Volume;
  readonly #listener: number;
  readonly #grants = new Grants();
  #waiting: Array<Connection> = [];
  /** When the allowance of mounts will be full again. */
  #allowanceFullAt = 0;

  /** Replaces the socket of an earlier driver. */
  static open(volume: Volume): Effect.Effect<HandoverSocket, Refusal> {
    const listen = (): number => {
      // The target path is too long for a socket's address.
      const path = pathIn(volume.root, SOCKET_NAME);
      attempt(() => unlinkSync(path));
      // The sidecar may be any user. A chmod would follow a link that the pod had put there.
      const umask = process.umask(0o111);
      const listener = listenAt(path, BACKLOG);
      process.umask(umask);
      return listener;
    };
    return Effect.map(
      systemCall("make the volume's socket", listen),
      (listener) => new HandoverSocket(volume, listener),
    );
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
      this.#waiting.push({ socket, deadline: now + REQUEST_TIMEOUT_MS, received: "" });
    }
    if (this.#waiting.length === 0) return Effect.void;
    // The oldest make room, so that silent connections cannot keep a sidecar out.
    const surplus = this.#waiting.length - MOST_WAITING;
    const done = this.#waiting.filter(
      (connection, index) => this.#receive(connection) || index < surplus || now > connection.deadline,
    );
    this.#waiting = this.#waiting.filter((connection) => !done.includes(connection));
    const attend = (connection: Connection): Effect.Effect<void> =>
      Effect.ensuring(
        this.#answer(connection),
        Effect.sync(() => close(connection.socket)),
      );
    return Effect.forEach(done, attend, { discard: true });
  }

  close(): void {
    for (const { socket } of this.#waiting.splice(0)) close(socket);
    close(this.#listener);
    this.#grants.close();
  }

  /** Reads what has arrived. Returns whether there is nothing more to wait for. */
  #receive(connection: Connection): boolean {
    // A plain read discards any descriptors that were sent along.
    const bytes = Buffer.alloc(4096);
    const length = read(connection.socket, bytes);
    if (length <= 0) return length !== -errnos.EAGAIN;
    connection.received += bytes.toString("latin1", 0, length);
    return connection.received === REQUEST || !REQUEST.startsWith(connection.received);
  }

  #answer({ socket, received }: Connection): Effect.Effect<void> {
    const refuse = (error: string, isTemporary: boolean): void => answer(socket, { error, isTemporary });
    return Effect.gen({ self: this }, function* () {
      if (!REQUEST.startsWith(received)) return refuse("it does not know this request", false);
      if (received !== REQUEST) return refuse("the request did not arrive in time", true);
      // A sidecar that has just been killed keeps its lock for a moment.
      const lock = yield* lockVolume(this.volume);
      if (lock === undefined) return refuse("another process is serving this volume", true);
      if (this.#grants.countHeld() >= MOST_HELD) return refuse(TOO_MANY_HELD, true);
      const now = performance.now();
      if (this.#allowanceFullAt - now > (MOUNT_BURST - 1) * MOUNT_INTERVAL_MS) return refuse("too many requests", true);
      this.#allowanceFullAt = Math.max(this.#allowanceFullAt, now) + MOUNT_INTERVAL_MS;
      const { fuse, device } = yield* mountScratch(this.volume, peerOf(socket));
      yield* this.#grants.add(device, [fuse, lock]);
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
