import * as Effect from "effect/Effect";
import type { Errno } from "../fs/errno.ts";
import type { Rule } from "./rule.ts";

type Outcome = Effect.Effect<void, Errno>;

interface Wait {
  readonly rule: Rule;
  readonly end: (outcome: Outcome) => void;
}

/** The calls that rules delay or hold. */
export class Waits {
  readonly #all = new Set<Wait>();

  countOf(rule: Rule): number {
    return this.#all.values().reduce((count, wait) => count + Number(wait.rule === rule), 0);
  }

  /** Without `milliseconds`, until it is ended. */
  wait(rule: Rule, milliseconds?: number): Outcome {
    return Effect.callback((resume) => {
      const leave = (): void => {
        clearTimeout(timer);
        this.#all.delete(wait);
      };
      const wait: Wait = {
        rule,
        end(outcome) {
          leave();
          resume(outcome);
        },
      };
      const timer = milliseconds === undefined ? undefined : setTimeout(() => wait.end(Effect.void), milliseconds);
      this.#all.add(wait);
      return Effect.sync(leave);
    });
  }

  /** Ends the waits of one rule, or all, oldest first. Returns how many there were. */
  end(outcome: Outcome, rule?: Rule): number {
    const ending = [...this.#all].filter((wait) => rule === undefined || wait.rule === rule);
    for (const wait of ending) wait.end(outcome);
    return ending.length;
  }
}
