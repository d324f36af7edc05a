import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import type { RunResult } from "../../control/exploring.ts";
import type { Inode } from "../../fs/inode.ts";
import type { RequestOf } from "../../protocol/operations.ts";
import { type Interception, intercepting } from "../../server/calls/intercept.ts";
import { readProcFile } from "../../server/proc-reader/readers.ts";
import type { Interceptor, Session } from "../../server/session.ts";
import { ownersOf, type Program } from "../record/record.ts";
import type { Run } from "../runner.ts";

/** What a shell does to its present directory before it runs anything. */
const NO_LOOKS_AT_ROOT: ReadonlySet<string> = new Set(["stat", "statfs", "getxattr", "close"]);

/**
 * Notices whether the check ever looks at the mount. One that asks a server which was not restarted gets its answers
 * from that server's memory, and passes in every state.
 */
export class Looks {
  readonly #session: Session;
  readonly #interceptor: Interceptor;
  readonly #changedInodes = new Set<Inode>();
  readonly #changedNames = new Map<Inode, Set<string>>();
  /** A process that has changed the mount, and that is no part of a script, since it has outlived it. */
  #outsider: Program | undefined = undefined;
  #isChecking = false;
  #hasWatched = false;
  #hasLooked = false;
  #hasListedChange = false;
  #hasSeenChange = false;
  /** Until a look is seen, the kernel must not answer one from its cache. */
  #resumeCache: (() => void) | undefined = undefined;

  static readonly open = (session: Session): Effect.Effect<Looks, never, Scope.Scope> =>
    Effect.acquireRelease(
      Effect.sync(() => new Looks(session)),
      (looks) => Effect.sync(() => looks.#resumeCache?.()),
    );

  private constructor(session: Session) {
    this.#session = session;
    this.#interceptor = intercepting(session.fs, (interception) => {
      this.#note(interception);
      return interception.proceed(interception.request);
    });
  }

  /** Why the checks so far are no evidence, if they are not. */
  problemOf(script: "check" | "dump"): string | undefined {
    if (!this.#hasWatched) return undefined;
    const remedy = `Have the ${script} read the files, or start the server anew in each state.`;
    if (!this.#hasLooked) return `the ${script} never looked at the explored directory, in any state. ${remedy}`;
    // A check may be there to guard other files. A dump of those, as by a mistyped name, says nothing of the data.
    if (script === "dump" && this.hasMissedChanges) {
      return `the dump never looked at a file or a name that the workload changed. ${remedy}`;
    }
    if (this.#outsider === undefined || this.#hasSeenChange) return undefined;
    const writer = `${this.#outsider.command}, which was not restarted`;
    return `the ${script} never looked at the files that were changed by ${writer}. ${remedy}`;
  }

  /** Whether checks have run, and have looked at nothing that could tell one state from another. */
  get hasMissedChanges(): boolean {
    return this.#hasWatched && !this.#hasSeenChange && !this.#hasListedChange;
  }

  /** Learns what the workload has changed. */
  expect({ recording }: Run, isScript: boolean): void {
    const writers = new Set<Program | undefined>();
    for (const change of recording.changes) {
      writers.add(change.step.program);
      for (const inode of [change.inode, ...ownersOf(change)]) this.#changedInodes.add(inode);
      for (const { parent, name } of change.kind === "name" ? change.rebindings : []) {
        this.#changedNames.getOrInsert(parent, new Set()).add(name);
      }
    }
    const isAlive = (program: Program | undefined): boolean =>
      program !== undefined && /^State:\t[^ZX]/m.test(readProcFile(program.pid, "status") ?? "");
    this.#outsider = isScript ? writers.values().find(isAlive) : undefined;
  }

  /** An export, as by `fs.tree()`, sees all of the tree and sends no request. */
  noteExport(): void {
    this.#hasLooked ||= this.#isChecking;
    this.#hasSeenChange ||= this.#isChecking;
  }

  /** Watches the mount while a check runs. */
  readonly during = Effect.fnUntraced({ self: this as Looks }, function* (check: Effect.Effect<RunResult>) {
    if (this.#hasSeenChange || this.#changedInodes.size === 0) return yield* check;
    const session = this.#session;
    if (!this.#hasLooked) this.#resumeCache ??= yield* session.metadataCache.suspend;
    session.addInterceptor(this.#interceptor);
    this.#isChecking = true;
    this.#hasWatched = true;
    const stop = Effect.sync(() => {
      session.removeInterceptor(this.#interceptor);
      this.#isChecking = false;
      if (!this.#hasLooked) return;
      this.#resumeCache?.();
      this.#resumeCache = undefined;
    });
    return yield* Effect.ensuring(check, stop);
  });

  #note({ call: { op }, header, request }: Interception): void {
    const { fs } = this.#session;
    const inode = fs.find(header.nodeid);
    if (inode === undefined || (inode === fs.root && NO_LOOKS_AT_ROOT.has(op))) return;
    this.#hasLooked = true;
    if (inode.kind !== "directory") this.#hasSeenChange ||= this.#changedInodes.has(inode);
    else if (op === "lookup") this.#hasSeenChange ||= this.#isChangedName(inode, request as RequestOf<"LOOKUP">);
    // Python lists its present directory whatever it does, so that is weaker evidence.
    else if (op === "readdir") this.#hasListedChange ||= this.#changedNames.has(inode);
  }

  #isChangedName(parent: Inode & { readonly kind: "directory" }, name: string): boolean {
    const target = parent.entries.get(name);
    return (
      this.#changedNames.get(parent)?.has(name) === true || (target !== undefined && this.#changedInodes.has(target))
    );
  }
}
