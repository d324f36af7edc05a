import * as Effect from "effect/Effect";
import type { Errno } from "../fs/errno.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { Stale } from "../fs/history/stale.ts";
import type { Inode } from "../fs/inode.ts";
import { type Cached, deleteEntry, invalidateEntry, invalidateInode } from "../protocol/notifications.ts";
import { Alarms } from "./alarms.ts";
import { Backlog } from "./backlog.ts";
import type { CachePolicy } from "./cache-policy.ts";
import type { Device } from "./device.ts";
import { Fullness } from "./fullness.ts";
import { MetadataCache } from "./metadata-cache.ts";
import type { Handlers, Pipeline } from "./pipeline.ts";

const isNoRoom = ({ _tag }: Errno): boolean => _tag === "ENOSPC" || _tag === "EDQUOT";

/** Wraps handlers in others, as fault rules and traces do. */
export type Interceptor = (inner: Handlers) => Handlers;

/** What the handlers of one mount share: the filesystem, and their dealings with the kernel. */
export class Session {
  readonly fs: Filesystem;
  readonly policy: CachePolicy;
  readonly pipeline: Pipeline;
  readonly backlog: Backlog = new Backlog();
  readonly alarms: Alarms = new Alarms();
  readonly startTime: number = Date.now();
  readonly fullness: Fullness;
  readonly metadataCache: MetadataCache;
  /** How many of the waiting requests have not begun their work, and so hold no inode. */
  #parkedCount = 0;
  #handlers: Handlers | undefined = undefined;
  /** Innermost first. */
  readonly #interceptors = new Set<Interceptor>();
  readonly #notifier: Device["notifier"];

  constructor(fs: Filesystem, policy: CachePolicy, pipeline: Pipeline, notifier: Device["notifier"]) {
    this.fs = fs;
    this.policy = policy;
    this.pipeline = pipeline;
    this.#notifier = notifier;
    this.metadataCache = new MetadataCache(fs, policy, notifier);
    this.fullness = new Fullness(fs.space, (message) => pipeline.run(Effect.logWarning(message)));
    pipeline.onNoSpace = () => this.fullness.refused();
  }

  /** Sets the handlers that lie beneath all interceptors. */
  setHandlers(handlers: Handlers): void {
    this.#handlers = handlers;
    this.#route();
  }

  /** Puts an interceptor around the handlers and all earlier interceptors. Adding it again changes nothing. */
  addInterceptor(interceptor: Interceptor): void {
    this.#interceptors.add(interceptor);
    this.#route();
  }

  removeInterceptor(interceptor: Interceptor): void {
    this.#interceptors.delete(interceptor);
    this.#route();
  }

  #route(): void {
    this.pipeline.route(
      [...this.#interceptors].reduce((inner, interceptor) => interceptor(inner), this.#handlers as Handlers),
    );
  }

  /**
   * Makes a request wait before it has begun its work. Commands need not wait for such a request, and a signal to its
   * caller ends the wait with EINTR.
   */
  park<E>(wait: Effect.Effect<void, E>): Effect.Effect<void, E> {
    return this.#whileParked(Effect.interruptible(wait));
  }

  /** Like `park`, but a signal does not end the wait. */
  parkThroughSignals<E>(wait: Effect.Effect<void, E>): Effect.Effect<void, E> {
    return this.#whileParked(wait);
  }

  /**
   * Makes a request wait, before it has begun its work, for a thread that reads its caller's memory. That thread may be
   * waiting for a page from this mount when the daemon is killed, so it needs the guard. A signal does not end the wait,
   * since the program expects no EINTR.
   */
  awaitReader<A>(read: Effect.Effect<A>): Effect.Effect<A> {
    return this.#whileParked(Effect.andThen(this.#notifier.armGuard, read));
  }

  #whileParked<A, E>(wait: Effect.Effect<A, E>): Effect.Effect<A, E> {
    return Effect.acquireUseRelease(
      Effect.sync(() => this.#parkedCount++),
      () => wait,
      () => Effect.sync(() => this.#parkedCount--),
    );
  }

  /** Whether the kernel opens files without telling us. */
  get skipsOpen(): boolean {
    return this.pipeline.features.has("NO_OPEN_SUPPORT");
  }

  /** Whether the kernel keeps written pages, and with them the size and times of files. */
  get writesBack(): boolean {
    return this.pipeline.features.has("WRITEBACK_CACHE");
  }

  /** Waits until deleted files have given their room back. That takes a FORGET, which the kernel sends late. */
  settleDeletions(): Effect.Effect<void> {
    return this.fs.hasOrphans ? this.backlog.cleared : Effect.void;
  }

  /** Runs an operation that needs room, and once more if it found none while deletions were unsettled. */
  withRoom<A, E extends Errno>(operation: () => Effect.Effect<A, E>): Effect.Effect<A, E> {
    if (!this.fs.hasOrphans) return operation();
    return Effect.catchEager(operation(), (error) =>
      isNoRoom(error) ? Effect.flatMap(this.backlog.cleared, operation) : Effect.fail(error),
    );
  }

  invalidate(inode: Inode, what: Cached): Effect.Effect<void> {
    return this.#notifier.send(invalidateInode(inode.id, what));
  }

  invalidatePages(files: ReadonlyArray<Inode>): Effect.Effect<void> {
    return this.#notifier.sendAll(files.map(({ id }) => invalidateInode(id, "everything")));
  }

  /** Names go first: the kernel makes them wait for listings and lookups that are still on their way into its cache. */
  invalidateAll({ names, attributes, listings }: Stale): Effect.Effect<void> {
    return this.#notifier.sendAll([
      ...names.map(([parent, name, deleted]) =>
        deleted === undefined ? invalidateEntry(parent, name) : deleteEntry(parent, name, deleted),
      ),
      ...attributes.map((id) => invalidateInode(id, "attributes")),
      ...listings.map((id) => invalidateInode(id, "everything")),
    ]);
  }

  /** Runs an action once what the kernel has queued is served, at a moment when no request is half done. */
  whenQuiet<A>(action: () => A): Effect.Effect<A> {
    return Effect.flatMap(this.backlog.drained, () =>
      this.pipeline.waitingCount > this.#parkedCount ? this.whenQuiet(action) : Effect.succeed(action()),
    );
  }
}
