import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import type { RuleSpec } from "../control/schema.ts";
import { EIO, ENOSYS, type Errno, failure } from "../fs/errno.ts";
import type { RegularFile } from "../fs/inode.ts";
import { hostRequestTimeout } from "../protocol/request-timeout.ts";
import type { Call } from "../server/calls/describe.ts";
import { type Interception, ifFromProgram, intercepting, type Proceed } from "../server/calls/intercept.ts";
import { needsNoCache } from "../server/calls/selector.ts";
import type { Session } from "../server/session.ts";
import { Problem } from "../support/problem.ts";
import { Disk } from "./disk.ts";
import type { MountSync } from "./mount-sync.ts";
import { Rule } from "./rule.ts";
import { corrupted, isPaging, shortened } from "./transfers.ts";
import { Waits } from "./waits.ts";

/** Each call visits every rule. */
const MOST_RULES = 1000;

/** The interceptor that `--faults` puts around the handlers: rules, and the power. */
export class Faults {
  readonly disk: Disk;
  readonly waits: Waits = new Waits();
  /** Told of each call whose failure has dropped a file's data. */
  onDrop: ((call: Call, file: RegularFile, errno: string, thread: number) => void) | undefined = undefined;
  readonly #session: Session;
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
    // A cut by a rule cannot wait for the cache to be taken back, and taking it back cannot wait for a held call.
    if (needsNoCache(spec) || spec.powerCut !== undefined || spec.hold || spec.delay !== undefined) {
      this.#resumeCache.set(rule, yield* this.#session.metadataCache.suspend);
    }
    this.#rules = [...this.#rules, rule];
    return rule;
  });

  /** Warns of a rule that could make a call outlast the host's request timeout. The delays of several rules add up. */
  warningFor({ spec: { hold, delay } }: Rule): string | undefined {
    if (this.#timeout === undefined || !(hold || delay)) return undefined;
    const { seconds, setting } = this.#timeout;
    const allDelaysMs = this.#rules.reduce((sum, { spec }) => sum + (spec.delay ?? 0), 0);
    if (!hold && allDelaysMs < seconds * 1000) return undefined;
    return `If a call waits for ${seconds} s, this host's ${setting} aborts the mount, and its files are lost.`;
  }

  /** Removes one rule or all. Their waiting calls go on, and power that they have kept off comes back. */
  remove(rule?: Rule): void {
    for (const each of rule === undefined ? this.#rules : [rule]) {
      each.isRemoved = true;
      this.#resumeCache.get(each)?.();
      this.#resumeCache.delete(each);
    }
    this.#rules = this.#rules.filter(({ isRemoved }) => !isRemoved);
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

  #intercept(interception: Interception): Effect.Effect<unknown, Errno> {
    const { call, request, proceed } = interception;
    if (!Latch.isOpen(this.#powered)) {
      return Effect.andThen(this.#session.park(this.#powered.await), () => this.#intercept(interception));
    }
    if (call.op === "lookup" || this.#pauses > 0) return proceed(request);
    if (this.isPowerOff && call.op !== "stat") return EIO;
    if (!call.mayBePermissionCheck) return this.#applyFrom(this.#rules, 0, interception);
    if (!this.#rules.some((rule) => rule.selects(call))) return proceed(request);
    // It starts again, since the power and the rules can change while this waits.
    const confirmed = { ...interception, call: { ...call, mayBePermissionCheck: false } };
    return ifFromProgram(this.#session, interception, () => this.#intercept(confirmed));
  }

  /** Each rule that fires passes the call on to the later ones, unless it fails it. */
  #applyFrom(rules: ReadonlyArray<Rule>, first: number, interception: Interception): Effect.Effect<unknown, Errno> {
    const { call, request, proceed } = interception;
    const isSpared = (rule: Rule): boolean =>
      rule.spec.short !== undefined && (call.op === "read" || call.op === "write") && isPaging(call, request);
    const index = rules.findIndex(
      (rule, index) => index >= first && !rule.isRemoved && !isSpared(rule) && rule.fires(call),
    );
    const rule = rules[index];
    if (rule === undefined) return proceed(request);
    const rest: Proceed = (altered) => this.#applyFrom(rules, index + 1, { ...interception, request: altered });
    const { delay, hold } = rule.spec;
    const takeEffect = (): Effect.Effect<unknown, Errno> => this.#takeEffect(rule, interception, rest);
    if (delay === undefined && !hold) return takeEffect();
    // A release ends a delay too, so with both the hold comes first.
    const held = hold ? this.waits.wait(rule) : Effect.void;
    const wait =
      delay === undefined
        ? held
        : Effect.andThen(held, () => (rule.isRemoved ? Effect.void : this.waits.wait(rule, delay)));
    return Effect.andThen(this.#session.park(wait), takeEffect);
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
