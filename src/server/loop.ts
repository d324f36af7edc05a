/**
 * The serving thread's loop: read a message, pass it to the pipeline, and sleep in poll(2) when there is none. The loop
 * is synchronous, so timers and promises run only when it yields to the JavaScript event loop.
 */
import { availableParallelism } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { makePoll } from "../../ffi/io.ts";
import type { Doorbell } from "../support/doorbell.ts";
import { Collector } from "./collector.ts";
import type { Device, Ending } from "./device.ts";
import type { Session } from "./session.ts";

/**
 * How long to busy-poll before sleeping. A client's next request usually arrives sooner than a sleeping thread could
 * wake. On one core, polling would only keep the client from running.
 */
const SPIN_MS = availableParallelism() > 1 ? 0.05 : 0;

/**
 * How often to yield to the event loop under load. The loop yields only while a fiber or a command is waiting, because
 * each turn of the event loop can trigger a garbage collection.
 */
const YIELD_INTERVAL_MS = 0.2;

/** While a fiber or a command is waiting, the poll timeout grows with the idle time, between these bounds. */
const MIN_POLL_MS = 0.02;
const MAX_POLL_MS = 5;

/** A full garbage collection that is due runs after this long without a message. */
const IDLE_BEFORE_GC_MS = 1000;

/** How many released blocks to return to the system before checking for a request again. */
const BLOCKS_PER_RECLAIM = 256;

/** Serves until the connection ends. `onAgreed` is called once, when INIT has been answered. */
export const serve = async (
  session: Session,
  device: Device,
  doorbell: Doorbell,
  onAgreed: () => void,
): Promise<Ending> => {
  const { pipeline, backlog, alarms, fs } = session;
  const collector = new Collector(fs);
  const poll = makePoll([device.fd, doorbell.parts.fd]);
  const isAnyoneWaiting = (): boolean => pipeline.waitingCount > 0 || doorbell.hasJobs || backlog.hasWaiters;
  let lastActiveMs = performance.now();
  let lastYieldMs = lastActiveMs;

  const answerDoorbell = (): boolean => {
    const hasRung = doorbell.answer();
    if (hasRung) lastActiveMs = performance.now();
    return hasRung;
  };

  /** Serves messages until it is time to yield to the event loop (undefined), or the connection has ended. */
  const serveUntilYield = (): Ending | undefined => {
    for (;;) {
      const received = device.receive(pipeline.inbox);
      if (typeof received === "number") {
        const wasAgreed = pipeline.isAgreed;
        pipeline.receive(received);
        backlog.messageServed();
        collector.messageServed();
        if (!wasAgreed && pipeline.isAgreed) onAgreed();
        lastActiveMs = performance.now();
        if (lastActiveMs - lastYieldMs > YIELD_INTERVAL_MS && isAnyoneWaiting()) return undefined;
        continue;
      }
      if (received !== "empty") return received;
      backlog.queueEmptied();
      if (performance.now() - lastActiveMs < SPIN_MS) continue;
      session.fullness.review();
      const hasMoreToReclaim = fs.store.reclaim(BLOCKS_PER_RECLAIM);
      if (isAnyoneWaiting()) {
        if (answerDoorbell()) return undefined;
        const timeoutMs = Math.min(Math.max((performance.now() - lastActiveMs) / 4, MIN_POLL_MS), MAX_POLL_MS);
        if (!hasMoreToReclaim) poll.wait(Math.min(timeoutMs, alarms.msUntilNext));
        return undefined;
      }
      if (hasMoreToReclaim) continue;
      if (poll.wait(collector.isDue ? IDLE_BEFORE_GC_MS : undefined) === 0) collector.collectAll();
      // A command can finish before its write to the doorbell's eventfd arrives. Read the eventfd even so, or poll
      // would return at once for ever.
      else if (poll.isReady(doorbell.parts.fd) && answerDoorbell()) return undefined;
    }
  };

  for (;;) {
    const ending = serveUntilYield();
    if (ending !== undefined) return ending;
    if (alarms.ringDue()) lastActiveMs = performance.now();
    await nextTurn();
    lastYieldMs = performance.now();
  }
};
