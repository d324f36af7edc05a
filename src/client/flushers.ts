/**
 * Calls syncfs(2) through helper processes. A client has no FFI, and the daemon must not do it: a process that is
 * killed while it waits on its own mount never ends. A helper is kept for the next call, and ends with this process.
 */
import type { Channel } from "../support/channel.ts";
import { FLUSHER } from "../support/entry-points.ts";
import { startHelper } from "../support/helper-process.ts";
import { PlainProblem } from "../support/plain-problem.ts";

/** Each call takes a helper for itself, so that a mount that holds its writes holds up no other. */
const idle: Array<Channel> = [];

const flushThrough = async (helper: Channel, path: string): Promise<boolean> => {
  helper.socket.ref().write(`${JSON.stringify(path)}\n`);
  if ((await helper.nextLine()) === undefined) return false;
  helper.socket.unref();
  idle.push(helper);
  return true;
};

export const flushByHelper = async (path: string): Promise<void> => {
  // An idle helper may have been killed.
  for (let helper = idle.pop(); helper !== undefined; helper = idle.pop()) if (await flushThrough(helper, path)) return;
  const { channel } = await startHelper([FLUSHER], { isOrphan: true, cwd: "/" });
  if (await flushThrough(channel, path)) return;
  throw PlainProblem.cannot(`flush ${path}`, "the process that calls syncfs has ended");
};
