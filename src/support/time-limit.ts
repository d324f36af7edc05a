/** Times that a user gives: text on the command line, and milliseconds in a test. */
import { PlainProblem } from "./plain-problem.ts";

export const DAY_MS = 24 * 60 * 60 * 1000;

const UNITS_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

const isTimeLimit = (milliseconds: unknown): boolean =>
  typeof milliseconds === "number" && milliseconds > 0 && milliseconds <= DAY_MS;

/**
 * Text such as `500ms`, `2s`, or a number of `bareUnit`, in milliseconds. Undefined if it is no time. A bare number may
 * be written in any way, such as `1e3` or `-1`, so the caller checks the range.
 */
export const parseTime = (text: string, bareUnit: "ms" | "s"): number | undefined => {
  const [, digits, unit = bareUnit] = /^(\d*\.?\d+) ?(ms|s|m|h)$/.exec(text) ?? [];
  const milliseconds = Number(digits ?? text) * (UNITS_MS[unit] ?? 0);
  return text.trim() !== "" && Number.isFinite(milliseconds) ? milliseconds : undefined;
};

/** The time allowed to a workload or a check. A bare number is seconds. Undefined if it is no valid limit. */
export const parseTimeLimit = (text: string): number | undefined => {
  const milliseconds = parseTime(text, "s");
  return isTimeLimit(milliseconds) ? milliseconds : undefined;
};

export const requireTimeLimit = (milliseconds: unknown): void => {
  if (isTimeLimit(milliseconds)) return;
  throw PlainProblem.invalid(`invalid timeout "${milliseconds}": expected more than no time, and at most a day.`);
};
