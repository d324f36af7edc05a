/**
 * Turns a message into its reply: decode, run the handler, encode. Independent of the filesystem and device.
 */

import * as Cause from "effect/Cause";
import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import type * as Fiber from "effect/Fiber";
import * as Option from "effect/Option";
import { errnos } from "../../ffi/errno.ts";
import type { Errno } from "../fs/errno.ts";
import type { Agreement, Feature } from "../protocol/negotiation.ts";
import {
  type Operation,
  type OperationName,
  operations,
  type ReplyOf,
  type RequestOf,
} from "../protocol/operations.ts";
import { type InHeader, inHeader } from "../protocol/structs.ts";
import { type FileSpan, Reader, Writer } from "../protocol/wire.ts";
import { Statistics } from "./statistics.ts";

/**
 * Calling a handler may do its work at once, so call it only when the request is to be carried out. The frequent ones
 * do, and return a finished effect, which needs no fiber.
 */
export type Handler<Name extends OperationName> = (
  header: InHeader,
  request: RequestOf<Name>,
) => Effect.Effect<ReplyOf<Name>, Errno>;

export type Handlers = { readonly [Name in OperationName]: Handler<Name> };

/** Sends the first `length` bytes of `message`, followed by the trailer if there is one. */
export type Send = (message: Uint8Array, length: number, trailer?: FileSpan) => void;

interface Route extends Operation<unknown, unknown> {
  readonly name: string;
  readonly handle: (header: InHeader, request: unknown) => Effect.Effect<unknown, Errno>;
}

/**
 * EINTR tells the caller that nothing was changed, so handlers are uninterruptible by default. A handler that waits
 * before it changes anything can wrap the wait in `Effect.interruptible`.
 */
const RUN_OPTIONS: Effect.RunOptions = { uninterruptible: true };

/**
 * The errno to reply with when a handler does not succeed: its own errno, EIO for a defect, or EINTR if interrupted.
 */
export const errnoOf = (cause: Cause.Cause<Errno>): number =>
  Cause.hasDies(cause) ? errnos.EIO : (Option.getOrUndefined(Cause.findErrorOption(cause))?.errno ?? errnos.EINTR);

const NO_FEATURES: ReadonlySet<Feature> = new Set();

export class Pipeline {
  readonly statistics: Statistics = new Statistics();
  /** Called for each request that is answered with ENOSPC. */
  onNoSpace: () => void = () => {};
  readonly #reader = new Reader();
  readonly #writer = new Writer();
  readonly #routes: Array<Route | undefined> = [];
  readonly #waiting = new Map<bigint, Fiber.Fiber<unknown, Errno>>();
  /** Those of the waiting requests whose caller has had a signal. */
  readonly #interrupted = new Set<bigint>();
  readonly #send: Send;
  readonly #fork: ReturnType<typeof Effect.runForkWith<never>>;
  #agreement: Agreement | undefined = undefined;

  constructor(send: Send, context: Context.Context<never>) {
    this.#send = send;
    this.#fork = Effect.runForkWith(context);
  }

  /**
   * The buffer to read the next message into. Do not cache it: a request that suspends keeps its buffer, and a new one
   * takes its place.
   */
  get inbox(): Uint8Array {
    return this.#reader.buffer;
  }

  get waitingCount(): number {
    return this.#waiting.size;
  }

  /** Whether INIT has negotiated the protocol version and features. */
  get isAgreed(): boolean {
    return this.#agreement !== undefined;
  }

  /** The features negotiated by INIT. Empty before then. */
  get features(): ReadonlySet<Feature> {
    return this.#agreement?.features ?? NO_FEATURES;
  }

  route(handlers: Handlers): void {
    for (const name of Object.keys(operations) as Array<OperationName>) {
      const operation = operations[name];
      this.#routes[operation.opcode] = { ...operation, name, handle: handlers[name] } as Route;
    }
  }

  agree(agreement: Agreement): void {
    this.#agreement = agreement;
    this.#reader.minor = this.#writer.minor = agreement.minor;
  }

  /** Starts an effect, such as a log message, in the same Effect context as request handlers. */
  run(effect: Effect.Effect<void>): void {
    this.#fork(effect);
  }

  /** Handles INTERRUPT. If the request is not suspended, it has been answered already, and nothing is done. */
  interrupt(unique: bigint): void {
    const fiber = this.#waiting.get(unique);
    if (fiber === undefined) return;
    this.#interrupted.add(unique);
    fiber.interruptUnsafe();
  }

  /** Whether INTERRUPT has come for a request that still waits. */
  wasInterrupted(unique: bigint): boolean {
    return this.#interrupted.has(unique);
  }

  /**
   * Handles the message of `length` bytes in `inbox`. The reply is sent before this returns, unless the handler
   * suspends.
   */
  receive(length: number): void {
    if (length < inHeader.size) {
      this.#fork(Effect.logError(`Dropped a message of ${length} bytes, too short to answer.`));
      return;
    }
    const startMs = performance.now();
    this.#reader.begin(length);
    const header = this.#reader.struct(inHeader);
    const route = this.#routes[header.opcode];
    if (route === undefined) {
      this.statistics.record(0, this.#replyWithError(header, errnos.ENOSYS), performance.now() - startMs);
      return;
    }
    const effect = this.#call(route, header);
    if (Exit.isExit(effect)) {
      this.#finish(route, header, effect as Exit.Exit<unknown, Errno>, startMs);
      return;
    }
    const fiber = this.#fork(effect, RUN_OPTIONS);
    const exit = fiber.pollUnsafe();
    if (exit === undefined) this.#answerWhenDone(route, header, fiber, startMs);
    else this.#finish(route, header, exit, startMs);
  }

  #call(route: Route, header: InHeader): Effect.Effect<unknown, Errno> {
    try {
      if (!this.isAgreed && route.name !== "INIT") throw new Error("it came before INIT");
      return route.handle(header, route.decode(this.#reader, this.features));
    } catch (defect) {
      return Effect.die(defect);
    }
  }

  #answerWhenDone(route: Route, header: InHeader, fiber: Fiber.Fiber<unknown, Errno>, startMs: number): void {
    this.#reader.detach();
    this.#waiting.set(header.unique, fiber);
    fiber.addObserver((exit) => {
      this.#waiting.delete(header.unique);
      this.#interrupted.delete(header.unique);
      this.#finish(route, header, exit, startMs);
    });
  }

  #finish(route: Route, header: InHeader, exit: Exit.Exit<unknown, Errno>, startMs: number): void {
    this.statistics.record(route.opcode, this.#answer(route, header, exit), performance.now() - startMs);
  }

  /**
   * Sends the reply, if the operation has one. Like `#fail` and `#replyWithError`, returns the errno, or 0 for success.
   */
  #answer(route: Route, header: InHeader, exit: Exit.Exit<unknown, Errno>): number {
    if (exit._tag === "Failure") return this.#fail(route, header, exit.cause);
    if (route.encode === undefined) return 0;
    try {
      this.#writer.begin();
      route.encode(this.#writer, exit.value);
    } catch (defect) {
      return this.#fail(route, header, Cause.die(defect));
    }
    this.#send(this.#writer.buffer, this.#writer.finish(header.unique, 0), this.#writer.trailer);
    return 0;
  }

  #fail(route: Route, header: InHeader, cause: Cause.Cause<Errno>): number {
    const only = cause.reasons.length === 1 ? cause.reasons[0] : undefined;
    if (only?._tag === "Fail" && route.encode !== undefined) return this.#replyWithError(header, only.error.errno);
    if (Cause.hasDies(cause)) {
      this.#fork(Effect.logError(`${route.name} of inode ${header.nodeid} failed with a defect.`, cause));
    }
    return route.encode === undefined ? errnoOf(cause) : this.#replyWithError(header, errnoOf(cause));
  }

  #replyWithError(header: InHeader, errno: number): number {
    if (errno === errnos.ENOSPC) this.onNoSpace();
    this.#writer.begin();
    this.#send(this.#writer.buffer, this.#writer.finish(header.unique, -errno));
    return errno;
  }
}
