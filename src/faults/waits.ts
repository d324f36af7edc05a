import * as Effect from "effect/Effect";
import { EINTR, type Errno } from "../fs/errno.ts";
import type { Interception } from "../server/calls/intercept.ts";
import { isBeingKilled } from "../server/dying-caller.ts";
import type { Session } from "../server/session.ts";
import type { Rule } from "./rule.ts";

type WaitResult = Effect.Effect<void, Errno>;

interface Wait {
  readonly rule: Rule;
  readonly end: (result: WaitResult) => void;
}

/** The kernel reports only the first signal during a request, so a fatal one that follows has to be looked for. */
const KILL_CHECK_INTERVAL_MS = 50;

/** The calls that rules hold, delay or slow down. */
export class Waits {
  readonly #session: Session;
  readonly #all = new Set<Wait>();

  constructor(session: Session) {
    this.#session = session;
  }

  countOf(rule: Rule): number {
    return this.#all.values().reduce((count, wait) => count + Number(wait.rule === rule), 0);
  }

  /** Makes a call that moves `bytes` go through the waits of a rule. A release ends only one, so the hold comes first. */
  impose(rule: Rule, interception: Interception, bytes: number): WaitResult {
    const session = this.#session;
    const { spec, pace } = rule;
    return Effect.gen({ self: this }, function* () {
      if (spec.hold) yield* session.park(this.#untilEnded(rule));
      if (spec.delay !== undefined && !rule.isRemoved) yield* session.park(this.#untilEnded(rule, spec.delay));
      if (pace === undefined || rule.isRemoved) return;
      const endings = [pace.wait(session.alarms, bytes), this.#untilEnded(rule), this.#untilKilled(interception)];
      yield* session.parkThroughSignals(Effect.raceAllFirst(endings));
    });
  }

  /** Ends the waits of one rule, or all, oldest first. Returns how many there were. */
  end(result: WaitResult, rule?: Rule): number {
    const ending = [...this.#all].filter((wait) => rule === undefined || wait.rule === rule);
    for (const wait of ending) wait.end(result);
    return ending.length;
  }

  /** Waits for `end`, but for at most `milliseconds`. */
  #untilEnded(rule: Rule, milliseconds?: number): WaitResult {
    return Effect.callback((resume) => {
      const leave = (): void => {
        clearTimeout(timer);
        this.#all.delete(wait);
      };
      const wait: Wait = {
        rule,
        end(result) {
          leave();
          resume(result);
        },
      };
      const timer = milliseconds === undefined ? undefined : setTimeout(() => wait.end(Effect.void), milliseconds);
      this.#all.add(wait);
      return Effect.sync(leave);
    });
  }

  /** Fails the call once its caller is being killed, and so will never see the error. */
  #untilKilled({ call, header }: Interception): WaitResult {
    // A process closes its files after it has taken the fatal signal, so no INTERRUPT need come for that.
    const mayBeKilled = (): boolean => call.op === "close" || this.#session.pipeline.wasInterrupted(header.unique);
    const check = Effect.suspend(() => (mayBeKilled() && isBeingKilled(header) ? EINTR : Effect.void));
    return Effect.forever(Effect.delay(check, KILL_CHECK_INTERVAL_MS));
  }
}
