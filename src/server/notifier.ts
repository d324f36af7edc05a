import { write as writeInBackground } from "node:fs";
import { Worker } from "node:worker_threads";
import * as Effect from "effect/Effect";
import { NOTIFIER_THREAD } from "../support/entry-points.ts";

/**
 * Sends notifications. The kernel may hold one until some request is answered, so the serving thread must never write
 * one itself. One fails when the kernel has nothing cached, which is as good.
 */
export class Notifier {
  readonly #fd: number;
  readonly #batches: Array<() => void> = [];
  #worker: Worker | undefined = undefined;
  #singles = 0;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** For a request's own notification, which a thread of Bun's pool writes. */
  send(message: Uint8Array): Effect.Effect<void> {
    return Effect.callback((resume) => {
      this.#singles++;
      writeInBackground(this.#fd, message, () => {
        this.#singles--;
        resume(Effect.void);
      });
    });
  }

  /**
   * Sends many, in order and after all earlier batches. They have a thread of their own: they may wait for a request
   * that waits for the pool, and the pool would cost a turn of the event loop for each.
   */
  sendAll(messages: ReadonlyArray<Uint8Array>): Effect.Effect<void> {
    return Effect.callback((resume) => {
      this.#worker ??= new Worker(NOTIFIER_THREAD, { workerData: this.#fd }).on("message", () =>
        this.#batches.shift()?.(),
      );
      this.#batches.push(() => resume(Effect.void));
      this.#worker.postMessage(Buffer.concat(messages));
    });
  }

  /** Waits until none is under way. */
  readonly done: Effect.Effect<void> = Effect.suspend(() =>
    this.#singles + this.#batches.length === 0 ? Effect.void : Effect.andThen(Effect.sleep(1), this.done),
  );
}
