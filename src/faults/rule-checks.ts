/** Why a rule is refused: a value is wrong, or its fields make no sense together. */
import { errnos } from "../../ffi/errno.ts";
import { DAMAGING_ERRNOS, RULE_ERRNOS } from "../control/rule-errnos.ts";
import type { RuleSpec } from "../control/schema.ts";
import { FILE_SIZE_MAX } from "../fs/contents.ts";
import { invalid, Problem } from "../support/problem.ts";
import { DAY_MS } from "../support/time-limit.ts";
import { exactBytes } from "../support/units.ts";
import { isTransferOp } from "./transfers.ts";

const DROPPING_OPS = ["fsync", "fdatasync", "close"];

const isWhole = (least: number) => (value: number) => Number.isSafeInteger(value) && value >= least;

const isWait = (milliseconds: number): boolean => milliseconds >= 0 && milliseconds <= DAY_MS;

const isSize = (least: bigint, most: bigint) => (size: number | string) => {
  const bytes = exactBytes(size);
  return bytes !== undefined && bytes >= least && bytes <= most;
};

export const latencyRange = (latency: NonNullable<RuleSpec["latency"]>): readonly [number, number] =>
  typeof latency === "number" ? [latency, latency] : latency;

const isLatency = (latency: NonNullable<RuleSpec["latency"]>): boolean => {
  const [least, most] = latencyRange(latency);
  return isWait(least) && isWait(most) && least <= most;
};

const VALUES: { readonly [Key in keyof RuleSpec]: readonly [(value: NonNullable<RuleSpec[Key]>) => boolean, string] } =
  {
    after: [isWhole(0), "a whole number from 0 up"],
    times: [isWhole(1), "a whole number from 1 up"],
    seed: [isWhole(0), "a whole number from 0 up"],
    short: [isWhole(1), "a number of bytes from 1 up"],
    probability: [(value) => value >= 0 && value <= 1, "a number from 0 to 1"],
    delay: [isWait, `milliseconds, from 0 to ${DAY_MS}`],
    offset: [isSize(0n, FILE_SIZE_MAX - 1n), "a size below 8E such as 4096 or 1M, as text if it is 2^53 or more"],
    length: [isSize(1n, FILE_SIZE_MAX + 1n), "a size from 1 byte to 8E, such as 512 or 4K"],
    latency: [isLatency, "a time of up to a day, or two with the shorter one first"],
    bandwidth: [isSize(1n, FILE_SIZE_MAX + 1n), "the bytes for each second, from 1 up, such as 10M"],
    iops: [(value) => isWait(1000 / value), "the calls for each second, such as 200, and at least one a day"],
  };

const flawOfValues = (spec: RuleSpec): string | undefined => {
  for (const [key, [isValid, expected]] of Object.entries(VALUES)) {
    const value = spec[key as keyof RuleSpec];
    if (value === undefined || isValid(value as never)) continue;
    const shown = Array.isArray(value) ? value.join("-") : value;
    return `invalid ${key} "${shown}": expected ${expected}.`;
  }
  return undefined;
};

export const countEffects = ({ errno, short, corrupt, powerCut }: RuleSpec): number =>
  [errno, short, corrupt || undefined, powerCut].filter((effect) => effect !== undefined).length;

export const countWaits = ({ delay, hold, latency, bandwidth, iops }: RuleSpec): number =>
  [delay, hold || undefined, latency, bandwidth, iops].filter((wait) => wait !== undefined).length;

const flawOfEffect = (spec: RuleSpec): string | undefined => {
  const { op = [], offset, errno, short, corrupt, powerCut, stayOff, dropData } = spec;
  if (dropData && (errno === undefined || op.length === 0 || op.some((name) => !DROPPING_OPS.includes(name)))) {
    return `only a rule that gives an errno, on no operations but ${DROPPING_OPS.join(", ")}, can drop data.`;
  }
  if (countEffects(spec) > 1)
    return "a rule gives only one of an errno, a short count, corrupted bytes and a power cut.";
  if (countEffects(spec) + countWaits(spec) === 0) {
    return "the rule does nothing: give it an errno, a delay, a hold, a latency, a bandwidth, iops, a short count, corruption or a power cut.";
  }
  const isOnTransfers = op.length === 0 ? offset !== undefined : op.every(isTransferOp);
  if ((short !== undefined || corrupt) && !isOnTransfers) {
    return "only the operations read and write can be short or corrupted.";
  }
  if (powerCut !== undefined && powerCut !== "before" && powerCut !== "after") {
    return `invalid power cut "${powerCut}": expected before or after.`;
  }
  return stayOff && powerCut === undefined ? "only a power cut can stay off." : undefined;
};

const flawOfPlace = ({ op = [], offset, length }: RuleSpec): string | undefined => {
  if (offset === undefined)
    return length === undefined ? undefined : "a length needs an offset, to say where it starts.";
  return op.every(isTransferOp) ? undefined : "only the operations read and write have an offset.";
};

const flawOfSpeed = ({ op = [], offset, errno, delay, latency, bandwidth }: RuleSpec): string | undefined => {
  if (delay !== undefined && latency !== undefined) {
    return "a rule has a delay, which a signal ends, or a latency, which it does not end, but not both.";
  }
  if (bandwidth === undefined) return undefined;
  if (op.length > 0 && !op.some(isTransferOp)) {
    return "a bandwidth needs the operation read or write, since no other moves bytes. To limit calls, use iops.";
  }
  if (errno !== undefined && offset === undefined) {
    return "a call that fails moves no bytes, so a bandwidth would not slow it. Give the errno a rule of its own.";
  }
  return undefined;
};

const flawOfErrno = (errno: string): Problem | undefined => {
  if (Object.hasOwn(DAMAGING_ERRNOS, errno)) return invalid(`a rule cannot give ${errno}: ${DAMAGING_ERRNOS[errno]}.`);
  if (Object.hasOwn(errnos, errno)) return undefined;
  return new Problem({
    code: "MEMFSD_INVALID",
    message: `unknown errno "${errno}".`,
    remedy: `The errnos are: ${RULE_ERRNOS.join(", ")}.`,
  });
};

export const flawOf = (spec: RuleSpec): Problem | undefined => {
  const message = flawOfValues(spec) ?? flawOfEffect(spec) ?? flawOfPlace(spec) ?? flawOfSpeed(spec);
  if (message !== undefined) return invalid(message);
  return spec.errno === undefined ? undefined : flawOfErrno(spec.errno);
};
