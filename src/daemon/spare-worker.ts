/** A Worker takes as long to load as the command line does, so a process that is going to serve starts it first. */
import { Worker } from "node:worker_threads";
import { SERVING_THREAD } from "../support/entry-points.ts";

let spare: Worker | undefined;

export const startWorkerEarly = (): void => {
  spare = new Worker(SERVING_THREAD);
};

export const takeWorker = (): Worker => {
  const worker = spare ?? new Worker(SERVING_THREAD);
  spare = undefined;
  return worker;
};
