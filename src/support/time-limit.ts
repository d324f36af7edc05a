/** The time that a user allows a workload or a check, as text on the command line and as a number in a test. */
import { PlainProblem } from "./plain-problem.ts";

export const DAY_MS = 24 * 60 * 60 * 1000;

const UNITS_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

const isTimeLimit = (milliseconds: unknown): boolean =>
  typeof milliseconds === "number" && milliseconds > 0 && milliseconds <= DAY_MS;

/** Text such as `30`, which is seconds, `500ms` or `2m`, in milliseconds. Undefined if it is no valid limit. */
export const parseTimeLimit = (text: string): number | undefined => {
  const [, number, unit = "s"] = /^(\d*\.?\d+) ?(ms|s|m|h)?$/.exec(text) ?? [];
  const milliseconds = Number(number) * (UNITS_MS[unit] ?? 0);
  return isTimeLimit(milliseconds) ? milliseconds : undefined;
};

export const requireTimeLimit = (milliseconds: unknown): void => {
  if (isTimeLimit(milliseconds)) return;
  throw PlainProblem.invalid(`invalid timeout "${milliseconds}": expected more than no time, and at most a day.`);
};
