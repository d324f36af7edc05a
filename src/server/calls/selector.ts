/** Selects the calls that a fault rule or a trace applies to, by operation and by path. */

import * as Result from "effect/Result";
import { DEFAULT_OPS, OPS, type Op } from "../../control/ops.ts";
import type { Selection } from "../../control/schema.ts";
import { invalid, Problem } from "../../support/problem.ts";
import { decodePath } from "../../support/text.ts";
import type { Call } from "./describe.ts";

export type Selector = (call: Call) => boolean;

const MAX_GLOB_LENGTH = 4096;

/** Matching tries every combination of `{a,b}` alternatives, and blocks the serving thread meanwhile. */
const MAX_COMBINATIONS = 1024;

/**
 * Validates a glob, and returns what was expected if it is invalid. Bun accepts any text as a glob, so a mistake would
 * otherwise silently match nothing.
 */
const validateGlob = (glob: string): string | undefined => {
  if (glob === "" || glob.length > MAX_GLOB_LENGTH) return `from 1 to ${MAX_GLOB_LENGTH} characters`;
  if (glob.startsWith("/")) return "a path within the mount, such as data/**, without a leading /";
  const bare = glob.replace(/\\.|\[[!^]?\]?(?:\\.|[^\]\\])*\]/gs, "x");
  if (bare.includes("[")) return "a ] for each [";
  if (bare.includes("\\")) return "a character after the last \\";
  if (bare.split("/").includes("..") || bare.endsWith("/")) return "no .., and no / at the end";
  const open: Array<number> = [];
  let combinations = 1;
  for (const character of bare) {
    if (character === "{") open.push(1);
    else if (character === "," && open.length > 0) open.push((open.pop() as number) + 1);
    else if (character === "}") combinations *= open.pop() ?? Number.NaN;
    if (open.length > 8) return "braces at most 8 deep";
  }
  if (open.length > 0 || Number.isNaN(combinations)) return "as many } as {";
  return combinations > MAX_COMBINATIONS ? `at most ${MAX_COMBINATIONS} combinations of alternatives` : undefined;
};

export const parseGlob = (glob: string): Result.Result<Bun.Glob, Problem> => {
  const expectation = validateGlob(glob);
  if (expectation === undefined) return Result.succeed(new Bun.Glob(glob.replace(/^\.\/(?=.)/, "")));
  return Result.fail(invalid(`invalid glob "${glob.slice(0, 200)}": expected ${expectation}.`));
};

const selectorOfGlob = (glob: Bun.Glob): Selector => {
  const matches = (path: string | undefined): boolean => path !== undefined && glob.match(path);
  const matchesBytes = (bytes: string): boolean => glob.match(decodePath(bytes));
  return ({ paths, to, hasLink }) => matches(paths[0]) || matches(to) || hasLink?.(matchesBytes) === true;
};

/** Whether a selection includes calls that the kernel answers itself while it caches names and attributes. */
export const needsNoCache = ({ op = [] }: Selection): boolean =>
  op.length === 0 || op.includes("stat") || op.includes("lookup") || op.includes("access");

export const parseSelector = ({ op = [], path }: Selection): Result.Result<Selector, Problem> => {
  const unknown = op.find((name) => !OPS.includes(name as Op));
  if (unknown !== undefined) {
    const remedy = `The operations are: ${OPS.toSorted().join(", ")}.`;
    return Result.fail(new Problem({ code: "MEMFSD_INVALID", message: `unknown operation "${unknown}".`, remedy }));
  }
  const parsed = path === undefined ? Result.succeed(undefined) : parseGlob(path);
  if (Result.isFailure(parsed)) return Result.fail(parsed.failure);

  const ops = new Set<string | undefined>(op.length > 0 ? op : DEFAULT_OPS);
  const isOnPath = parsed.success === undefined ? () => true : selectorOfGlob(parsed.success);
  return Result.succeed((call) => (ops.has(call.op) || ops.has(call.alias)) && isOnPath(call));
};
