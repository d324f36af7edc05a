import * as Result from "effect/Result";
import type { ErrnoName } from "../../ffi/errno.ts";
import type { RuleSpec, Selection } from "../control/schema.ts";
import type { Call } from "../server/calls/describe.ts";
import type { Interception } from "../server/calls/intercept.ts";
import { needsNoCache, parseSelector, type Selector } from "../server/calls/selector.ts";
import type { Problem } from "../support/problem.ts";
import { seededRandom } from "../support/random.ts";
import { exactBytes } from "../support/units.ts";
import { Pace } from "./pace.ts";
import { BadSector, SECTOR_BYTES, touches } from "./place.ts";
import { countEffects, countWaits, flawOf, latencyRange } from "./rule-checks.ts";
import { type Span, TRANSFER_OPS, type Transfer } from "./transfers.ts";

const UNLIMITED = Number.POSITIVE_INFINITY;

/** Without `op`, a rule that can only concern reads and writes selects no others. */
const selectionOf = (spec: RuleSpec): Selection => {
  const hasOnlyBandwidth = spec.bandwidth !== undefined && countEffects(spec) + countWaits(spec) === 1;
  const isOnTransfers = spec.offset !== undefined || hasOnlyBandwidth;
  return isOnTransfers && !spec.op?.length ? { op: TRANSFER_OPS, path: spec.path } : spec;
};

/** For a size that `flawOf` has passed. */
const bytesOf = (size: number | string): bigint => exactBytes(size) as bigint;

const placeOf = ({ offset, length = SECTOR_BYTES }: RuleSpec): Span | undefined =>
  offset === undefined ? undefined : { start: bytesOf(offset), end: bytesOf(offset) + bytesOf(length) };

const paceOf = ({ latency, bandwidth, iops, seed = 0 }: RuleSpec): Pace | undefined => {
  if (latency === undefined && bandwidth === undefined && iops === undefined) return undefined;
  const speed = {
    latencyMs: latencyRange(latency ?? 0),
    bytesPerSecond: bandwidth === undefined ? UNLIMITED : Number(bytesOf(bandwidth)),
    callsPerSecond: iops ?? UNLIMITED,
  };
  return new Pace(speed, seed);
};

/** A rule and its counts. */
export class Rule {
  readonly id: number;
  readonly spec: RuleSpec;
  /** By operation and path. */
  readonly selects: Selector;
  readonly random: () => number;
  readonly place: Span | undefined;
  readonly pace: Pace | undefined;
  /** A call that has waited keeps the old list of rules, and must skip those removed since. */
  isRemoved = false;
  matched = 0;
  fired = 0;
  /** The call on which it last fired. */
  lastCall: { readonly op: string; readonly path: string } | undefined = undefined;
  readonly #badSector: BadSector | undefined;

  static parse(id: number, spec: RuleSpec): Result.Result<Rule, Problem> {
    return Result.flatMap(parseSelector(selectionOf(spec)), (selects) => {
      const flaw = flawOf(spec);
      return flaw === undefined ? Result.succeed(new Rule(id, spec, selects)) : Result.fail(flaw);
    });
  }

  private constructor(id: number, spec: RuleSpec, selects: Selector) {
    this.id = id;
    this.spec = spec;
    this.random = seededRandom(spec.seed ?? 0);
    this.selects = selects;
    this.place = placeOf(spec);
    this.pace = paceOf(spec);
    this.#badSector = this.place && spec.errno !== undefined ? new BadSector(this.place) : undefined;
  }

  get errno(): ErrnoName | undefined {
    return this.spec.errno as ErrnoName | undefined;
  }

  get makesCallsWait(): boolean {
    return countWaits(this.spec) > 0;
  }

  /** A cut by a rule cannot wait for the cache to be taken back, and taking it back cannot wait for a held call. */
  get needsNoCache(): boolean {
    return needsNoCache(selectionOf(this.spec)) || this.spec.powerCut !== undefined || this.makesCallsWait;
  }

  /** Counts a call, and says whether the rule acts on it. `transfer` is given for a read or a write. */
  actsOn({ call, header }: Interception, transfer: Transfer | undefined): boolean {
    if (!this.selects(call)) return false;
    if (this.spec.short !== undefined && transfer?.isPaging) return false;
    if (this.place === undefined) return this.#fires(call);
    if (transfer === undefined) return false;
    if (this.#badSector !== undefined) return this.#badSector.stops(transfer, header, () => this.#fires(call));
    return touches(transfer, this.place) && this.#fires(call);
  }

  /** A power cut fires once unless told otherwise. */
  #fires(call: Call): boolean {
    const { after = 0, powerCut, times = powerCut ? 1 : UNLIMITED, probability } = this.spec;
    this.matched++;
    if (this.matched <= after || this.fired >= times) return false;
    if (probability !== undefined && this.random() >= probability) return false;
    this.fired++;
    this.lastCall = { op: call.op, path: call.paths[0] ?? "" };
    return true;
  }
}
