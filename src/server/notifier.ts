import { write as writeInBackground } from "node:fs";
import { Worker } from "node:worker_threads";
import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import { write } from "../../ffi/io.ts";
import { NOTIFIER_THREAD } from "../support/entry-points.ts";
import { type Guard, startGuard } from "./guard.ts";

/** Whether a message is NOTIFY_INVAL_INODE (2) with a negative offset, which drops only attributes and never waits. */
const isImmediate = (message: Uint8Array): boolean => {
  const view = new DataView(message.buffer, message.byteOffset, message.length);
  return view.getInt32(4, true) === 2 && view.getBigInt64(24, true) < 0n;
};

/** The notifier thread keeps nothing of a batch, so the mounts that a process serves in turn share it. */
let worker: Worker | undefined;

/** What to call as the notifier thread finishes each batch, oldest first. */
const batches: Array<() => void> = [];

const NO_GUARD: Guard = { tell() {}, dismiss() {} };

/**
 * Sends notifications. The kernel may hold one that drops pages or names until some request is answered, so the serving
 * thread must never write such a one itself, and the first starts the guard (`daemon/notifier/guard.ts`). A
 * notification fails when the kernel has nothing cached, which is as good.
 */
export class Notifier {
  #fd: number;
  readonly #recentRequestId: () => Uint8Array;
  #guard: Guard | undefined = undefined;
  #isStopped = false;
  #hasSkipped = false;
  #underWay = 0;
  readonly #idle = Latch.makeUnsafe(true);

  /** Skips all later notifications that could wait, and waits for those that are under way. */
  readonly stop: Effect.Effect<void> = Effect.suspend(() => {
    this.#isStopped = true;
    return this.#idle.await;
  });

  /** Starts the guard if need be. It comes before anything that makes a thread of ours wait for this mount. */
  readonly armGuard: Effect.Effect<void> = Effect.suspend(() => {
    try {
      this.#guard ??= startGuard(this.#fd);
    } catch (error) {
      this.#guard = NO_GUARD;
      return Effect.logWarning(
        `The guard process did not start, so after SIGKILL calls may hang until an unmount: ${error}`,
      );
    }
    this.#guard.tell(this.#recentRequestId());
    return Effect.void;
  });

  constructor(fd: number, recentRequestId: () => Uint8Array) {
    this.#fd = fd;
    this.#recentRequestId = recentRequestId;
  }

  /** Whether `stop` has left the kernel with caches that it should have dropped. */
  get hasSkipped(): boolean {
    return this.#hasSkipped;
  }

  /** For a request's own notification, which a thread of Bun's pool writes if it could wait. */
  send(message: Uint8Array): Effect.Effect<void> {
    if (isImmediate(message)) return Effect.sync(() => void write(this.#fd, message));
    return this.#guarded((finish) => writeInBackground(this.#fd, message, finish));
  }

  /**
   * Sends many, in order and after all earlier batches. They have a thread of their own: they may wait for a request
   * that waits for the pool, and the pool would cost a turn of the event loop for each.
   */
  sendAll(messages: ReadonlyArray<Uint8Array>): Effect.Effect<void> {
    const start = (finish: () => void): void => {
      worker ??= new Worker(NOTIFIER_THREAD).on("message", () => batches.shift()?.());
      batches.push(finish);
      worker.postMessage({ fd: this.#fd, batch: Buffer.concat(messages) });
    };
    return messages.every(isImmediate) ? this.#tracked(start) : this.#guarded(start);
  }

  /** Follows `stop`, and lets go of the device. False if a notification is still under way. */
  close(): boolean {
    if (this.#underWay > 0) return false;
    this.#guard?.dismiss();
    // The number may soon be another mount's.
    this.#fd = -1;
    return true;
  }

  #guarded(start: (finish: () => void) => void): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.#isStopped) {
        this.#hasSkipped = true;
        return Effect.void;
      }
      return Effect.andThen(this.armGuard, this.#tracked(start));
    });
  }

  #tracked(start: (finish: () => void) => void): Effect.Effect<void> {
    return Effect.callback((resume) => {
      this.#underWay++;
      Latch.closeUnsafe(this.#idle);
      start(() => {
        if (--this.#underWay === 0) Latch.openUnsafe(this.#idle);
        resume(Effect.void);
      });
    });
  }
}
