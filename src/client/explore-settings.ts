/** From the options of an exploration, as a user gave them, to the daemon's plan. */
import type { Plan } from "../control/exploring.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { requireTimeLimit } from "../support/time-limit.ts";

export const DEFAULT_MAX_STATES = 10_000;

export const DEFAULT_TIMEOUT_MS = 60_000;

export const MODELS: ReadonlyArray<Plan["model"]> = ["linux", "posix", "kill"];

const MOST_GLOBS = 1000;
const LONGEST_PATTERN = 4096;

export interface ExploreOptions {
  readonly model?: string | undefined;
  readonly seed?: number | undefined;
  readonly maxStates?: number | undefined;
  /** For each run of the workload, the check or the dump, in milliseconds. */
  readonly timeout?: number | undefined;
  readonly atomic?: boolean | undefined;
  readonly durable?: boolean | undefined;
  readonly promise?: string | undefined;
  readonly ignore?: ReadonlyArray<string> | undefined;
}

/** Which scripts or functions the user has given. */
export interface Given {
  readonly isScript: boolean;
  readonly hasCheck: boolean;
  readonly hasDump: boolean;
}

const invalid = (what: string, value: unknown, expected: string): Error =>
  PlainProblem.invalid(`invalid ${what} "${value}": expected ${expected}.`);

const requirePattern = (pattern: string): void => {
  if (pattern.length > LONGEST_PATTERN) throw invalid("promise", "…", `at most ${LONGEST_PATTERN} characters`);
  if (/\[:[a-z]+:\]/.test(pattern)) throw invalid("promise", pattern, "JavaScript's classes, such as \\d or [a-z]");
  try {
    new RegExp(pattern);
  } catch {
    throw invalid("promise", pattern, "a regular expression");
  }
};

const judgingOf = (options: ExploreOptions, { isScript, hasCheck, hasDump }: Given) => {
  const { atomic = false, durable = false, promise, ignore = [] } = options;
  const named = (option: string): string => (isScript ? `--${option}` : `\`${option}\``);
  const refuse = (option: string, other: string, reason: string): Error =>
    PlainProblem.invalid(`${named(option)} cannot go with ${named(other)}: ${reason}.`);
  for (const [option, value] of Object.entries({ atomic, durable })) {
    if (typeof value !== "boolean") throw invalid(option, value, "true or false");
  }
  if (!Array.isArray(ignore) || ignore.length > MOST_GLOBS || ignore.some((glob) => typeof glob !== "string")) {
    throw PlainProblem.invalid(`invalid ${named("ignore")}: expected at most ${MOST_GLOBS} globs.`);
  }
  if (promise !== undefined) requirePattern(promise);

  const asked = { dump: hasDump, atomic, durable, promise: promise !== undefined, ignore: ignore.length > 0 };
  const [other] = Object.entries(asked).find(([, isAsked]) => isAsked) ?? [];
  if (hasCheck && other !== undefined) throw refuse(other, "check", "a check decides by itself what is good");
  if (hasDump && asked.ignore) throw refuse("ignore", "dump", "leave those files out of the dump");
  if (atomic && !hasDump) throw PlainProblem.invalid(`${named("atomic")} needs ${named("dump")}.`);
  const judge: Plan["judge"] = hasCheck ? "check" : hasDump ? "dump" : "files";
  return { judge, atomic, durable, promise, ignore };
};

/** Throws if an option is wrong, or makes no sense with the others. */
export const settingsOf = (options: ExploreOptions, given: Given): Omit<Plan, "id" | "kind" | "outputPath"> => {
  const { seed = 0, maxStates = DEFAULT_MAX_STATES, timeout = DEFAULT_TIMEOUT_MS } = options;
  const model = MODELS.find((name) => name === (options.model === undefined ? "linux" : options.model));
  if (model === undefined) throw invalid("model", options.model, "linux, posix or kill");
  if (!Number.isSafeInteger(seed) || seed < 0) throw invalid("seed", seed, "a whole number from 0 up");
  if (!Number.isSafeInteger(maxStates) || maxStates < 1) {
    throw invalid(given.isScript ? "limit on states" : "maxStates", maxStates, "a whole number from 1 up");
  }
  requireTimeLimit(timeout);
  return { model, seed, maxStates, timeout, ...judgingOf(options, given) };
};
