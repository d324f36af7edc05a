/** What the serving thread and a reader thread tell each other. */
import type { MessagePort } from "node:worker_threads";

/** What to read. The reply is a string, or undefined if it is missing or forbidden. */
export type Query =
  | { readonly kind: "file" | "link"; readonly path: string }
  | { readonly kind: "string"; readonly path: string; readonly address: bigint };

/** A reader thread's `workerData`. */
export interface ReaderParts {
  readonly port: MessagePort;
  /** Shared memory, with the slots below. */
  readonly shared: Int32Array;
}

export const STATE_SLOT = 0;
export const THREAD_ID_SLOT = 1;

/** The state from the thread's start, and from each query until its reply has been posted. */
export const BUSY = 0;
export const IDLE = 1;
