/** The helper process of `client/flushers.ts`. It reads a path as a line of JSON, flushes that mount, and answers. */
import { Channel } from "../support/channel.ts";
import { syncfs } from "./syncfs.ts";

export const runFlusher = (): Promise<void> => {
  const channel = Channel.toStarter();
  return channel.forEachLine(async (line) => {
    await syncfs(JSON.parse(line));
    channel.socket.write("\n");
  });
};
