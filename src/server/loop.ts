/** The serving thread's loop: read a message, hand it to the pipeline, and sleep well when there is none. */
import { availableParallelism } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { makePoll } from "../../ffi/io.ts";
import type { Doorbell } from "../support/doorbell.ts";
import { Collector } from "./collector.ts";
import type { Device, Ending } from "./device.ts";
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
export const serve = async (
  session: Session,
  device: Device,
  doorbell: Doorbell,
  onAgreed: () => void,
): Promise<Ending> => {
  const { pipeline, backlog, fs } = session;
  const collector = new Collector(fs);
  const poll = makePoll([device.fd, doorbell.parts.fd]);
  const isAnyoneWaiting = (): boolean => pipeline.waitingCount > 0 || doorbell.hasJobs || backlog.hasWaiters;
  let lastActive = performance.now();
  let lastTurn = lastActive;

  /** Returns when the event loop is due, or the connection has ended. */
  const serveSlice = (): Ending | undefined => {
    for (;;) {
      const received = device.receive(pipeline.inbox);
      if (typeof received === "number") {
        const wasAgreed = pipeline.isAgreed;
        pipeline.receive(received);
        backlog.messageServed();
        collector.messageServed();
        if (!wasAgreed && pipeline.isAgreed) onAgreed();
        lastActive = performance.now();
        if (lastActive - lastTurn > SLICE && isAnyoneWaiting()) return undefined;
        continue;
      }
      if (received !== "empty") return received;
      backlog.queueEmptied();
      if (performance.now() - lastActive < SPIN) continue;
      session.fullness.review();
      const hasGarbage = fs.store.reclaim(RECLAIM_STEP);
      if (isAnyoneWaiting()) {
        if (doorbell.answer()) lastActive = performance.now();
        if (!hasGarbage) poll.wait(Math.min(Math.max((performance.now() - lastActive) / 4, SHORTEST_NAP), LONGEST_NAP));
        return undefined;
      }
      if (hasGarbage) continue;
      if (poll.wait(collector.isDue ? REST : undefined) === 0) collector.collectAll();
      // A job can be done before its ring arrives, and a ring that nobody answers would never let the thread sleep.
      else if (poll.isReady(doorbell.parts.fd) && doorbell.answer()) lastActive = performance.now();
    }
  };

  for (;;) {
    const ending = serveSlice();
    if (ending !== undefined) return ending;
    await nextTurn();
    lastTurn = performance.now();
  }
};
