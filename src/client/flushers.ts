/**
 * Calls syncfs(2) through helper processes. A client has no FFI, and the daemon must not do it: a process that is
 * killed while it waits on its own mount never ends. A helper is kept for the next call, and ends with this process.
 */
import type { Socket } from "node:net";
import { FLUSHER } from "../support/entry-points.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { nextLine, spawnSelf } from "./spawn-self.ts";

/** Each call takes a helper for itself, so that a mount that holds its writes holds up no other. */
const idle: Array<Socket> = [];

const flushThrough = async (helper: Socket, path: string): Promise<boolean> => {
  helper.ref().write(`${JSON.stringify(path)}\n`);
  if ((await nextLine(helper)) === undefined) return false;
  idle.push(helper.unref());
  return true;
};

export const flushByHelper = async (path: string): Promise<void> => {
  // An idle helper may have been killed.
  for (let helper = idle.pop(); helper !== undefined; helper = idle.pop()) if (await flushThrough(helper, path)) return;
  if (await flushThrough(await spawnSelf([FLUSHER], { isOrphan: true, cwd: "/" }), path)) return;
  throw PlainProblem.cannot(`flush ${path}`, "the process that calls syncfs has ended");
};
