/** The helper process of `client/flushers.ts`. It reads a path as a line of JSON, flushes that mount, and answers. */
import { read, write } from "../../ffi/io.ts";
import { CHANNEL_FD } from "../control/launch.ts";
import { syncfs } from "./syncfs.ts";

export const runFlusher = async (): Promise<void> => {
  const buffer = Buffer.alloc(32 * 1024);
  for (let length = read(CHANNEL_FD, buffer); length > 0; length = read(CHANNEL_FD, buffer)) {
    await syncfs(JSON.parse(buffer.toString("utf8", 0, length)));
    write(CHANNEL_FD, Buffer.from("\n"));
  }
};
