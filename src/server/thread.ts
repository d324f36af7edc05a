/** The entry point of the serving thread, which alone owns the filesystem. */
import { parentPort, workerData } from "node:worker_threads";
import { loggingContext } from "../logging.ts";
import { Device } from "./device.ts";
import { serve } from "./loop.ts";
import { makeSession, type ServerOptions } from "./server.ts";

export interface ThreadStart {
  readonly options: ServerOptions;
  readonly fd: number;
}

export type ThreadEvent = "serving" | "unmounted";

const report = (event: ThreadEvent): void => parentPort?.postMessage(event);

const { options, fd } = workerData as ThreadStart;
const device = new Device(fd);
await serve(makeSession(options, device, loggingContext()), device, () => report("serving"));
report("unmounted");
