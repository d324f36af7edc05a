/** The serving thread's loop: read a message, hand it to the pipeline, and sleep well when there is none. */
import { availableParallelism } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { makePoll } from "../../ffi/io.ts";
import { Collector } from "./collector.ts";
import type { Device } from "./device.ts";
import type { Session } from "./session.ts";

/** All times here are in milliseconds. */

/** A client's next request usually comes sooner than a sleeping thread wakes. On one core it cannot come at all. */
const SPIN = availableParallelism() > 1 ? 0.05 : 0;

/** The event loop turns only for fibers that wait, since each turn invites a garbage collection. This is how often. */
const SLICE = 0.2;

/** While a fiber waits for the event loop, naps grow between these bounds. */
const SHORTEST_NAP = 0.02;
const LONGEST_NAP = 5;

/** After this long without a message, the mount is taken to be at rest. */
const REST = 1000;

/** Blocks given back to the system between two looks at the device. */
const RECLAIM_STEP = 256;

/** Serves until the mount is gone. `onAgreed` is called once, when INIT has been answered. */
export const serve = async (session: Session, device: Device, onAgreed: () => void): Promise<void> => {
  const { pipeline, backlog, fs } = session;
  const collector = new Collector(() => fs.space.used.inodes);
  const sleep = makePoll([device.fd]);
  let lastMessage = performance.now();
  let lastTurn = lastMessage;

  /** Returns when the event loop is due, with false once the mount is gone. */
  const serveSlice = (): boolean => {
    for (;;) {
      const received = device.receive(pipeline.inbox);
      if (received === "unmounted") return false;
      if (received !== "empty") {
        const wasAgreed = pipeline.isAgreed;
        pipeline.receive(received);
        backlog.messageServed();
        collector.messageServed();
        if (!wasAgreed && pipeline.isAgreed) onAgreed();
        lastMessage = performance.now();
        if (pipeline.waitingCount > 0 && lastMessage - lastTurn > SLICE) return true;
        continue;
      }
      backlog.queueEmptied();
      const idle = performance.now() - lastMessage;
      if (idle < SPIN || fs.store.reclaim(RECLAIM_STEP)) continue;
      if (pipeline.waitingCount === 0) {
        if (sleep(collector.isDue ? REST : undefined) === 0) collector.collectAll();
        continue;
      }
      sleep(Math.min(Math.max(idle / 4, SHORTEST_NAP), LONGEST_NAP));
      return true;
    }
  };

  while (serveSlice()) {
    await nextTurn();
    lastTurn = performance.now();
  }
};
