import * as Result from "effect/Result";
import { type ErrnoName, errnos } from "../../ffi/errno.ts";
import { FAULT_OPS } from "../control/ops.ts";
import type { RuleSpec } from "../control/schema.ts";
import type { Call } from "../server/calls/describe.ts";
import { parseSelector, type Selector } from "../server/calls/selector.ts";
import { Problem } from "../support/problem.ts";
import { seededRandom } from "../support/random.ts";
import { DAY_MS } from "../support/time-limit.ts";

const DAMAGING: Readonly<Record<string, string>> = {
  ENOSYS: "it makes the kernel turn the operation off for good",
  ENOTCONN: "it is the sign of a dead mount, which a new daemon would clear",
  ECONNABORTED: "it is the sign of a dead mount, which a new daemon would clear",
};

const DROPPING_OPS = ["fsync", "fdatasync", "close"];

const isWhole = (least: number) => (value: number) => Number.isSafeInteger(value) && value >= least;

const NUMBERS = {
  after: [isWhole(0), "a whole number from 0 up"],
  times: [isWhole(1), "a whole number from 1 up"],
  seed: [isWhole(0), "a whole number from 0 up"],
  short: [isWhole(1), "a number of bytes from 1 up"],
  probability: [(value: number) => value >= 0 && value <= 1, "a number from 0 to 1"],
  delay: [(value: number) => value >= 0 && value <= DAY_MS, `milliseconds, from 0 to ${DAY_MS}`],
} as const;

const flawOfErrno = (errno: string): Problem | undefined => {
  if (Object.hasOwn(DAMAGING, errno))
    return new Problem({ code: "MEMFSD_INVALID", message: `a rule cannot give ${errno}: ${DAMAGING[errno]}.` });
  if (Object.hasOwn(errnos, errno)) return undefined;
  const valid = Object.keys(errnos).filter((name) => !Object.hasOwn(DAMAGING, name));
  return new Problem({
    code: "MEMFSD_INVALID",
    message: `unknown errno "${errno}".`,
    remedy: `The errnos are: ${valid.join(", ")}.`,
  });
};

const flawOf = (spec: RuleSpec): Problem | undefined => {
  const { op = [], errno, short, corrupt, powerCut, delay, hold, stayOff, dropData } = spec;
  const problem = (message: string): Problem => new Problem({ code: "MEMFSD_INVALID", message });
  for (const [key, [isValid, expected]] of Object.entries(NUMBERS)) {
    const value = spec[key as keyof typeof NUMBERS];
    if (value !== undefined && !isValid(value)) return problem(`invalid ${key} "${value}": expected ${expected}.`);
  }
  if (dropData && (errno === undefined || op.length === 0 || op.some((name) => !DROPPING_OPS.includes(name)))) {
    return problem(`only a rule that gives an errno, on no operations but ${DROPPING_OPS.join(", ")}, can drop data.`);
  }
  const effectCount = [errno, short, corrupt || undefined, powerCut].filter((effect) => effect !== undefined).length;
  if (effectCount > 1)
    return problem("a rule gives only one of an errno, a short count, corrupted bytes and a power cut.");
  if (effectCount === 0 && delay === undefined && !hold) {
    return problem(
      "the rule does nothing: give it an errno, a delay, a hold, a short count, corruption or a power cut.",
    );
  }
  if ((short !== undefined || corrupt) && (op.length === 0 || op.some((name) => name !== "read" && name !== "write"))) {
    return problem("only the operations read and write can be short or corrupted.");
  }
  if (powerCut !== undefined && powerCut !== "before" && powerCut !== "after") {
    return problem(`invalid power cut "${powerCut}": expected before or after.`);
  }
  if (stayOff && powerCut === undefined) return problem("only a power cut can stay off.");
  return errno === undefined ? undefined : flawOfErrno(errno);
};

/** A rule and its counts. */
export class Rule {
  readonly id: number;
  readonly spec: RuleSpec;
  readonly selects: Selector;
  readonly random: () => number;
  /** A call that was delayed or held keeps the old list of rules, and must skip those removed since. */
  isRemoved = false;
  matched = 0;
  fired = 0;
  /** The call on which it last fired. */
  lastCall: { readonly op: string; readonly path: string } | undefined = undefined;

  static parse(id: number, spec: RuleSpec): Result.Result<Rule, Problem> {
    return Result.flatMap(parseSelector(spec, FAULT_OPS), (selects) => {
      const flaw = flawOf(spec);
      return flaw === undefined ? Result.succeed(new Rule(id, spec, selects)) : Result.fail(flaw);
    });
  }

  private constructor(id: number, spec: RuleSpec, selects: Selector) {
    this.id = id;
    this.spec = spec;
    this.random = seededRandom(spec.seed ?? 0);
    this.selects = selects;
  }

  get errno(): ErrnoName | undefined {
    return this.spec.errno as ErrnoName | undefined;
  }

  /** Counts a call, and says whether the rule fires on it. A power cut fires once unless told otherwise. */
  fires(call: Call): boolean {
    const { after = 0, powerCut, times = powerCut ? 1 : Number.POSITIVE_INFINITY, probability } = this.spec;
    if (!this.selects(call)) return false;
    this.matched++;
    if (this.matched <= after || this.fired >= times) return false;
    if (probability !== undefined && this.random() >= probability) return false;
    this.fired++;
    this.lastCall = { op: call.op, path: call.paths[0] ?? "" };
    return true;
  }
}
