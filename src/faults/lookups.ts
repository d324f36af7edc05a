import * as Effect from "effect/Effect";
import type { Name } from "../fs/entries.ts";
import type { Errno } from "../fs/errno.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { Inode } from "../fs/inode.ts";
import type { Interception } from "../server/calls/intercept.ts";

/** The kernel passes these on at once, and keeps the name. */
const NOT_REPEATED: ReadonlySet<string> = new Set(["EINTR", "ENOMEM"]);

/**
 * When the lookup of a name that the kernel knows fails, the kernel drops the name and asks again. Only the second answer
 * reaches the program. So that lookup gets the same error, and no rule counts it.
 */
export class RepeatedLookups {
  readonly #fs: Filesystem;
  /** For each thread, the lookup that is about to be repeated. */
  readonly #expected = new Map<number, { readonly target: Inode; readonly error: Errno }>();
  /** Their names have been dropped, though the kernel may not have forgotten the inodes yet. */
  #dropped = new WeakSet<Inode>();

  constructor(fs: Filesystem) {
    this.#fs = fs;
  }

  /** For when lookups will no longer be seen. */
  reset(): void {
    this.#expected.clear();
    this.#dropped = new WeakSet();
  }

  /** Answers a repeated lookup as before, and any other by `applyRules`. */
  answer({ header, request }: Interception, applyRules: () => Effect.Effect<unknown, Errno>) {
    const parent = this.#fs.find(header.nodeid);
    const target = parent?.kind === "directory" ? parent.entries.get(request as Name) : undefined;
    if (target === undefined) return applyRules();
    const expected = this.#expected.get(header.pid);
    this.#expected.delete(header.pid);
    if (expected?.target === target) return Effect.fail(expected.error);

    const isKnown = target.lookupCount > 0 && !this.#dropped.has(target);
    const noteFailure = (error: Errno): void => {
      if (!isKnown || NOT_REPEATED.has(error._tag)) return;
      this.#dropped.add(target);
      this.#expected.set(header.pid, { target, error });
    };
    return applyRules().pipe(
      Effect.tap(() => Effect.sync(() => this.#dropped.delete(target))),
      Effect.tapError((error) => Effect.sync(() => noteFailure(error))),
    );
  }
}
