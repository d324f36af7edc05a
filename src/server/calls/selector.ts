/** Which calls a rule or a trace is about. */
import * as Result from "effect/Result";
import { FAULT_OPS, type Op } from "../../control/ops.ts";
import { Problem } from "../../support/problem.ts";
import type { Call } from "./describe.ts";

export interface Selection {
  readonly op?: ReadonlyArray<string> | undefined;
  readonly path?: string | undefined;
}

export type Selector = (call: Call) => boolean;

const LONGEST_GLOB = 4096;

/** Matching tries every combination of alternatives, on the serving thread. */
const MOST_COMBINATIONS = 1024;

/** Bun takes any text for a glob, and one with a mistake would quietly match nothing. */
const flawOf = (glob: string): string | undefined => {
  if (glob === "" || glob.length > LONGEST_GLOB) return `from 1 to ${LONGEST_GLOB} characters`;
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
  return combinations > MOST_COMBINATIONS ? `at most ${MOST_COMBINATIONS} combinations of alternatives` : undefined;
};

/** `valid` is the operations that may be named. Naming none selects all that a rule can. */
export const parseSelector = (
  { op = [], path }: Selection,
  valid: ReadonlyArray<Op>,
): Result.Result<Selector, Problem> => {
  const unknown = op.find((name) => !valid.includes(name as Op));
  if (unknown !== undefined) {
    const remedy = `The operations are: ${valid.toSorted().join(", ")}.`;
    return Result.fail(new Problem({ message: `unknown operation "${unknown}".`, remedy }));
  }
  const flaw = path === undefined ? undefined : flawOf(path);
  if (flaw !== undefined)
    return Result.fail(new Problem({ message: `invalid glob "${path?.slice(0, 200)}": expected ${flaw}.` }));

  const ops = new Set<string | undefined>(op.length > 0 ? op : FAULT_OPS);
  const glob = path === undefined ? undefined : new Bun.Glob(path.replace(/^\.\/(?=.)/, ""));
  const isOnPath = ({ paths, to }: Call): boolean =>
    glob === undefined || paths.some((each) => glob.match(each)) || (to !== undefined && glob.match(to));
  return Result.succeed(
    (call) => (ops.has(call.op) || ops.has(call.alias)) && isOnPath(call) && (call.isGenuine?.() ?? true),
  );
};
