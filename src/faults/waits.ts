import * as Effect from "effect/Effect";
import type { Errno } from "../fs/errno.ts";
import type { Rule } from "./rule.ts";

type WaitResult = Effect.Effect<void, Errno>;

interface Wait {
  readonly rule: Rule;
  readonly end: (result: WaitResult) => void;
}

/** The calls that rules delay or hold. */
export class Waits {
  readonly #all = new Set<Wait>();

  countOf(rule: Rule): number {
    return this.#all.values().reduce((count, wait) => count + Number(wait.rule === rule), 0);
  }

  /** Without `milliseconds`, until it is ended. */
  wait(rule: Rule, milliseconds?: number): WaitResult {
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

  /** Ends the waits of one rule, or all, oldest first. Returns how many there were. */
  end(result: WaitResult, rule?: Rule): number {
    const ending = [...this.#all].filter((wait) => rule === undefined || wait.rule === rule);
    for (const wait of ending) wait.end(result);
    return ending.length;
  }
}
