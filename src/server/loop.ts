/** The serving thread's loop: read a message, hand it to the pipeline, and sleep well when there is none. */
import { availableParallelism } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { makePoll } from "../../ffi/io.ts";
import type { Device } from "./device.ts";
import type { Session } from "./session.ts";

/** All times here are in milliseconds. */

/** A client's next request usually comes sooner than a sleeping thread wakes. On one core it cannot come at all. */
const SPIN = availableParallelism() > 1 ? 0.05 : 0;

/** How long a busy mount may keep the event loop from its turn. */
const SLICE = 10;

/** While a fiber waits for the event loop, naps grow between these bounds. */
const SHORTEST_NAP = 0.02;
const LONGEST_NAP = 5;

/** Blocks given back to the system between two looks at the device. */
const RECLAIM_STEP = 256;

/** Serves until the mount is gone. `onAgreed` is called once, when INIT has been answered. */
export const serve = async (session: Session, device: Device, onAgreed: () => void): Promise<void> => {
  const { pipeline, backlog, fs } = session;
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
        if (!wasAgreed && pipeline.isAgreed) onAgreed();
        lastMessage = performance.now();
        if (lastMessage - lastTurn > SLICE) return true;
        continue;
      }
      backlog.queueEmptied();
      const idle = performance.now() - lastMessage;
      if (idle < SPIN || fs.store.reclaim(RECLAIM_STEP)) continue;
      if (pipeline.waitingCount === 0) {
        sleep();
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
