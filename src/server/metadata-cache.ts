import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import { type Entry, linksOf } from "../fs/entries.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import { isCached } from "../fs/history/stale.ts";
import type { Inode } from "../fs/inode.ts";
import { invalidateEntry, invalidateInode } from "../protocol/notifications.ts";
import { type CachePolicy, TEN_YEARS_IN_SECONDS } from "./cache-policy.ts";
import type { Device } from "./device.ts";

/** A program that renames one file without pause must not hold up a command for ever. */
const MOST_ROUNDS = 32;

/**
 * Under `--faults`, lets the kernel cache names and attributes for as long as nothing needs to see those calls, and
 * takes that back when something does. Missing names are never cached, since taking those back would need a list of them.
 *
 * Taking a name back locks its directory, so it would wait for a call that a rule holds there. Rules that make calls
 * wait therefore keep the cache suspended themselves.
 */
export class MetadataCache {
  readonly #fs: Filesystem;
  readonly #policy: CachePolicy;
  readonly #notifier: Device["notifier"];
  #isAllowed = false;
  #suspensions = 0;
  /** Closed while the kernel is being told to drop what it has. */
  #takenBack = Latch.makeUnsafe(true);

  constructor(fs: Filesystem, policy: CachePolicy, notifier: Device["notifier"]) {
    this.#fs = fs;
    this.#policy = policy;
    this.#notifier = notifier;
  }

  /** For a kernel that can expire a name without detaching what is mounted on it. Otherwise this class does nothing. */
  allow(): void {
    this.#isAllowed = true;
    this.#review();
  }

  /** Returns when every lookup and `stat` reaches the daemon, with the function that ends the suspension. */
  readonly suspend: Effect.Effect<() => void> = Effect.suspend(() => {
    const takesBack = this.#isAllowed && this.#suspensions === 0;
    this.#suspensions++;
    this.#review();
    const resume = (): void => {
      this.#suspensions--;
      this.#review();
    };
    if (!takesBack) return Effect.as(this.#takenBack.await, resume);
    const takenBack = Latch.makeUnsafe(false);
    this.#takenBack = takenBack;
    return Effect.as(Effect.andThen(this.#takeBack(), takenBack.open), resume);
  }).pipe(Effect.uninterruptible);

  without<A, E>(work: Effect.Effect<A, E>): Effect.Effect<A, E> {
    return Effect.acquireUseRelease(this.suspend, () => work, Effect.sync);
  }

  #review(): void {
    if (this.#isAllowed) this.#policy.lifetimeSeconds = this.#suspensions === 0 ? TEN_YEARS_IN_SECONDS : 0;
  }

  /** Names go first: the kernel makes them wait for lookups whose replies are still on their way into its cache. */
  #takeBack(): Effect.Effect<void> {
    const cached = this.#fs.allInodes().filter((inode) => isCached(this.#fs, inode));
    const attributes = cached.map(({ id }) => invalidateInode(id, "attributes"));
    return Effect.andThen(this.#expireNames(cached), this.#notifier.sendAll(attributes));
  }

  /** A rename takes the cached entry along to its new name, so names that change meanwhile get another round. */
  #expireNames(inodes: ReadonlyArray<Inode>, expired = new Map<Entry, Inode>(), round = 1): Effect.Effect<void> {
    const entries = inodes.flatMap(linksOf).filter((entry) => expired.get(entry) !== entry.target);
    if (entries.length === 0 || round > MOST_ROUNDS) return Effect.void;
    for (const entry of entries) expired.set(entry, entry.target);
    const sent = this.#notifier.sendAll(entries.map(({ parent, name }) => invalidateEntry(parent.id, name, "expire")));
    return Effect.andThen(sent, () => this.#expireNames(inodes, expired, round + 1));
  }
}
