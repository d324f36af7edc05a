/** The entry point of the thread that writes batches of notifications. The kernel may keep it waiting. */
import { writeSync } from "node:fs";
import { parentPort } from "node:worker_threads";

parentPort?.on("message", ({ fd, batch }: { readonly fd: number; readonly batch: Uint8Array }) => {
  const view = new DataView(batch.buffer, batch.byteOffset);
  // Each message begins with its length.
  for (let at = 0; at < batch.length; at += view.getUint32(at, true)) {
    try {
      writeSync(fd, batch, at, view.getUint32(at, true));
    } catch {
      // The kernel had nothing cached, or the mount has gone. Either is as good.
    }
  }
  parentPort?.postMessage(null);
});
