/** `memfsd/test`. `api.d.ts` has its types and their meaning. */
import * as Effect from "effect/Effect";
import { SELF } from "../entry-points.ts";
import type * as api from "./api.d.ts";
import { makeHandle } from "./handle.ts";
import { toPromise } from "./promises.ts";
import { startDaemon } from "./start.ts";

export const mount: typeof api.mount = (options = {}) => toPromise(Effect.map(startDaemon(options), makeHandle));

let isPossible: boolean | undefined;

export const canMount: typeof api.canMount = () => {
  isPossible ??= Bun.spawnSync([...SELF, "doctor"], {
    env: process.env,
    stdio: ["ignore", "ignore", "ignore"],
  }).success;
  return isPossible;
};
