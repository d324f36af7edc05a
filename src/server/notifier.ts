import { write as writeInBackground } from "node:fs";
import { Worker } from "node:worker_threads";
import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import { NOTIFIER_THREAD } from "../support/entry-points.ts";

/**
 * Sends notifications. The kernel may hold one until some request is answered, so the serving thread must never write
 * one itself. One fails when the kernel has nothing cached, which is as good.
 */
export class Notifier {
  readonly #fd: number;
  readonly #batches: Array<() => void> = [];
  #worker: Worker | undefined = undefined;
  #underWay = 0;
  readonly #idle = Latch.makeUnsafe(true);

  /** Waits until no notification is under way. */
  readonly done: Effect.Effect<void> = this.#idle.await;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** For a request's own notification, which a thread of Bun's pool writes. */
  send(message: Uint8Array): Effect.Effect<void> {
    return this.#tracked((finish) => writeInBackground(this.#fd, message, finish));
  }

  /**
   * Sends many, in order and after all earlier batches. They have a thread of their own: they may wait for a request
   * that waits for the pool, and the pool would cost a turn of the event loop for each.
   */
  sendAll(messages: ReadonlyArray<Uint8Array>): Effect.Effect<void> {
    return this.#tracked((finish) => {
      this.#worker ??= new Worker(NOTIFIER_THREAD, { workerData: this.#fd }).on("message", () =>
        this.#batches.shift()?.(),
      );
      this.#batches.push(finish);
      this.#worker.postMessage(Buffer.concat(messages));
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
