/**
 * A run with an error is *on track* if it has made the first so many promises of the undisturbed run, and has not gone
 * on to other work. Only then can it be held to that run's data.
 */
import type { Recording } from "../record/record.ts";
import type { Promised } from "./promised-lines.ts";

/** Clock times, Unix times and durations. Two runs in a row often print the same ones, and a later run others. */
const TIMES = /\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?|\b1\d{9,}(?:\.\d+)?|\d+(?:\.\d+)? ?(?:[nuµm]?s|secs?|seconds?)\b/g;

const wordsOf = ({ text }: Promised): string => text.replace(TIMES, "#");

const spokenOf = (promises: ReadonlyArray<Promised>): ReadonlyArray<Promised> => promises.filter(({ isEnd }) => !isEnd);

export class Track {
  readonly #words: ReadonlyArray<string>;
  readonly #repeated: ReadonlySet<string>;
  /** The numbers of the promises whose text differs from run to run. */
  readonly #varying = new Set<number>();

  constructor(undisturbed: ReadonlyArray<Promised>) {
    this.#words = spokenOf(undisturbed).map(wordsOf);
    const groups = Map.groupBy(this.#words, (words) => words);
    this.#repeated = new Set(groups.entries().flatMap(([words, { length }]) => (length > 1 ? [words] : [])));
  }

  /** Learns from a second undisturbed run. */
  compareWith(again: ReadonlyArray<Promised>): void {
    for (const [number, promise] of spokenOf(again).entries()) {
      if (wordsOf(promise) !== this.#words[number]) this.#varying.add(number);
    }
  }

  isFollowedBy({ steps }: Recording, promises: ReadonlyArray<Promised>): boolean {
    const spoken = spokenOf(promises);
    const missing = this.#words.length - spoken.length;
    const hasEnded = spoken.length < promises.length;
    if (missing < 0 || (missing > 0 && hasEnded)) return false;
    const failures = steps.filter(({ failure }) => failure !== undefined);
    // It may have skipped one insert and failed in the next, which can take effect all the same.
    if (missing > 1 && failures.length > 1) return false;

    const failedAt = failures[0]?.index ?? Number.POSITIVE_INFINITY;
    return spoken.every((promise, number) => {
      if (promise.point <= failedAt) return true;
      const words = wordsOf(promise);
      const isSame = words === this.#words[number];
      // With fewer promises, a "saved" that is said many times may stand for a later one.
      return missing === 0 ? isSame || this.#varying.has(number) : isSame && !this.#repeated.has(words);
    });
  }
}
