import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import type { RuleSpec } from "../control/schema.ts";
import { EIO, ENOSYS, type Errno, failure } from "../fs/errno.ts";
import { isCached } from "../fs/history/stale.ts";
import type { RegularFile } from "../fs/inode.ts";
import { hostRequestTimeout } from "../protocol/request-timeout.ts";
import type { Call } from "../server/calls/describe.ts";
import { type Interception, ifSelected, intercepting, type Proceed } from "../server/calls/intercept.ts";
import type { Session } from "../server/session.ts";
import { Problem } from "../support/problem.ts";
import { Disk } from "./disk.ts";
import { RepeatedLookups } from "./lookups.ts";
import type { MountSync } from "./mount-sync.ts";
import { bytesBefore } from "./place.ts";
import { Rule } from "./rule.ts";
import { corrupted, type Span, shortened, type Transfer, transferOf } from "./transfers.ts";
import { Waits } from "./waits.ts";
import { warningFor } from "./warnings.ts";

/** Each call visits every rule. */
const MOST_RULES = 1000;

/** Paths still resolve while the power is off, so that commands can find the mount. */
const WORKING_WITHOUT_POWER: ReadonlySet<string> = new Set(["lookup", "stat", "access"]);

/** How many bytes a call moves once a rule has acted on it. */
const bytesMoved = ({ spec, errno, place }: Rule, transfer: Transfer | undefined): number => {
  if (transfer === undefined) return 0;
  if (errno !== undefined) return place === undefined ? 0 : bytesBefore(transfer, place);
  return Math.min(Number(transfer.end - transfer.start), spec.short ?? Number.POSITIVE_INFINITY);
};

/** The interceptor that `--faults` puts around the handlers: rules, and the power. */
export class Faults {
  readonly disk: Disk;
  readonly waits: Waits;
  /** Told of each call whose failure has dropped a file's data. */
  onDrop: ((call: Call, file: RegularFile, errno: string, thread: number) => void) | undefined = undefined;
  readonly #session: Session;
  readonly #lookups: RepeatedLookups;
  #rules: ReadonlyArray<Rule> = [];
  #lastId = 0;
  readonly #resumeCache = new Map<Rule, () => void>();
  /** The kernel fixes it when the mount starts. */
  readonly #timeout = hostRequestTimeout();
  /** How many restores are under way. No rule fires meanwhile, since a held call could hold one up. */
  #pauses = 0;
  /** Closed from the moment of a cut until the tree has been put back. */
  #powered: Latch.Latch = Latch.makeUnsafe(true);
  #keptOffBy: Rule | undefined = undefined;

  constructor(session: Session, mountSync?: MountSync) {
    this.#session = session;
    this.waits = new Waits(session);
    this.#lookups = new RepeatedLookups(session.fs);
    this.disk = new Disk(session.fs, mountSync);
    session.addInterceptor(this.disk.interceptor);
    const isIdle = (): boolean => this.#rules.length === 0 && Latch.isOpen(this.#powered);
    session.addInterceptor(intercepting(session.fs, (interception) => this.#intercept(interception), isIdle));
    // The kernel then copies by reading and writing, which rules can fail.
    session.addInterceptor((inner) => ({ ...inner, COPY_FILE_RANGE: () => ENOSYS }));
  }

  get rules(): ReadonlyArray<Rule> {
    return this.#rules;
  }

  get isPowerOff(): boolean {
    return this.#keptOffBy?.isRemoved === false;
  }

  readonly add = Effect.fnUntraced({ self: this as Faults }, function* (spec: RuleSpec) {
    if (this.#rules.length >= MOST_RULES) {
      return yield* new Problem({ message: `a mount keeps at most ${MOST_RULES} rules.` });
    }
    const rule = yield* Effect.fromResult(Rule.parse(this.#lastId + 1, spec));
    this.#lastId = rule.id;
    if (rule.needsNoCache) this.#resumeCache.set(rule, yield* this.#session.metadataCache.suspend);
    if (rule.place !== undefined) yield* this.#dropCachedPages(rule.place);
    this.#rules = [...this.#rules, rule];
    return rule;
  });

  warningFor(rule: Rule): string | undefined {
    return warningFor(rule, this.#rules, this.#timeout);
  }

  /** Removes one rule or all. Their waiting calls go on, and power that they have kept off comes back. */
  remove(rule?: Rule): void {
    for (const each of rule === undefined ? this.#rules : [rule]) {
      each.isRemoved = true;
      this.#resumeCache.get(each)?.();
      this.#resumeCache.delete(each);
    }
    this.#rules = this.#rules.filter(({ isRemoved }) => !isRemoved);
    if (this.#rules.length === 0) this.#lookups.reset();
    this.waits.end(Effect.void, rule);
  }

  /** Calls that are waiting fail, and new ones wait until the tree has been put back. */
  cutPower(seed: number | undefined): Effect.Effect<void> {
    const cut = Effect.suspend(() => {
      const powered = Latch.makeUnsafe(false);
      this.#powered = powered;
      this.waits.end(EIO);
      return Effect.ensuring(
        this.#session.whenQuiet(() => this.disk.cutPower(seed)),
        powered.open,
      );
    });
    // Every inode gets a new id, so the kernel must have nothing cached. Under a rule, that is so already.
    return this.#session.metadataCache.without(cut);
  }

  /** Runs a restore. Calls that are waiting belong to the tree that goes, and fail. */
  paused<A, E>(restore: Effect.Effect<A, E>): Effect.Effect<A, E> {
    return Effect.acquireUseRelease(
      Effect.sync(() => {
        this.#pauses++;
        this.waits.end(EIO);
      }),
      () => restore,
      () => Effect.sync(() => this.#pauses--),
    );
  }

  /** A mapping or `sendfile` may have left pages in the kernel, which would hide a new rule's place. */
  #dropCachedPages({ start }: Span): Effect.Effect<void> {
    // The kernel would make this wait for any page that another rule keeps waiting.
    if (this.#rules.some((rule) => rule.makesCallsWait)) return Effect.void;
    const { fs } = this.#session;
    const files = fs.allInodes().filter((inode) => inode.kind === "file" && inode.size > start && isCached(fs, inode));
    return this.#session.invalidatePages(files);
  }

  #intercept(interception: Interception): Effect.Effect<unknown, Errno> {
    const { call, request, proceed } = interception;
    if (!Latch.isOpen(this.#powered)) {
      return Effect.andThen(this.#session.park(this.#powered.await), () => this.#intercept(interception));
    }
    if (this.#pauses > 0) return proceed(request);
    if (this.isPowerOff && !WORKING_WITHOUT_POWER.has(call.op)) return EIO;
    const applyRules = (): Effect.Effect<unknown, Errno> => this.#applyFrom(this.#rules, 0, interception);
    if (call.op === "lookup") return this.#lookups.answer(interception, applyRules);
    if (!call.mayBePermissionCheck) return applyRules();
    const isSelected = (call: Call): boolean => this.#rules.some((rule) => rule.selects(call));
    // It starts again, since the power and the rules can change while this waits.
    return ifSelected(this.#session, interception, isSelected, (confirmed) => this.#intercept(confirmed));
  }

  /** Each rule that acts passes the call on to the later ones, unless it fails it. */
  #applyFrom(rules: ReadonlyArray<Rule>, first: number, interception: Interception): Effect.Effect<unknown, Errno> {
    const { call, request, proceed } = interception;
    const transfer = transferOf(this.#session.fs, interception);
    const index = rules.findIndex(
      (rule, index) => index >= first && !rule.isRemoved && rule.actsOn(interception, transfer),
    );
    const rule = rules[index];
    if (rule === undefined) return proceed(request);
    const rest: Proceed = (altered) => this.#applyFrom(rules, index + 1, { ...interception, request: altered });
    const bytes = bytesMoved(rule, transfer);
    const stopsAtBadSector = rule.errno !== undefined && bytes > 0;
    const takeEffect = (): Effect.Effect<unknown, Errno> =>
      stopsAtBadSector ? shortened(call, bytes, rest)(request) : this.#takeEffect(rule, interception, rest);
    return rule.makesCallsWait
      ? Effect.andThen(this.waits.impose(rule, interception, bytes), takeEffect)
      : takeEffect();
  }

  #takeEffect(rule: Rule, { call, header, request }: Interception, rest: Proceed): Effect.Effect<unknown, Errno> {
    const { short, corrupt, powerCut, stayOff, seed, dropData } = rule.spec;
    const file = dropData ? this.#session.fs.find(header.nodeid) : undefined;
    if (rule.errno !== undefined && file?.kind === "file") {
      this.disk.durability.dropData(file);
      this.onDrop?.(call, file, rule.errno, header.pid);
    }
    if (rule.errno !== undefined) return failure(rule.errno);
    if (short !== undefined) return shortened(call, short, rest)(request);
    if (corrupt) return corrupted(call, rule, rest)(request);
    if (powerCut === undefined) return rest(request);
    const cut = Effect.sync(() => {
      if (stayOff) this.#keptOffBy = rule;
      this.#session.pipeline.run(this.cutPower(seed));
    });
    return powerCut === "before" ? Effect.andThen(cut, EIO) : Effect.ensuring(rest(request), cut);
  }
}
