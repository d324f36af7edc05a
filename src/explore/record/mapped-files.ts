/**
 * A store through a mapping sends no request. The kernel keeps it in a cached page, and may write that to a disk at any
 * time. So before anything else is recorded, the kernel is made to write such pages back and drop them. The next access
 * then has to read its page again, which shows that the file is mapped still.
 */
import * as Effect from "effect/Effect";
import { isCached } from "../../fs/history/stale.ts";
import type { Inode } from "../../fs/inode.ts";
import type { Session } from "../../server/session.ts";

/** For the start of an exploration: a page that a mapping has read earlier would not show itself. */
export const dropCachedPages = (session: Session): Effect.Effect<void> => {
  const files = session.fs.allInodes().filter((inode) => inode.kind === "file" && isCached(session.fs, inode));
  return files.length === 0 ? Effect.void : session.invalidatePages(files);
};

interface WriteBack {
  readonly files: ReadonlyArray<Inode>;
  /** What is to run when it has ended. */
  readonly actions: Array<() => void>;
}

const runActions = (writeBack: WriteBack | undefined): void => {
  for (const action of writeBack?.actions.splice(0) ?? []) action();
};

export class MappedFiles {
  readonly #session: Session;
  /** Only these can be stored to. Leaving out the others spares the programs that run from the mount. */
  readonly #openedForWriting = new Set<Inode>();
  /** The thread that last read a page of each file. */
  readonly #readers = new Map<Inode, number>();
  /** The files that have pages in the kernel's cache. */
  readonly #cached = new Set<Inode>();
  /** Oldest first, which is the order in which they end. */
  readonly #underWay: Array<WriteBack> = [];

  constructor(session: Session) {
    this.#session = session;
  }

  /** Whether every store so far has been recorded. */
  get isSettled(): boolean {
    return this.#cached.size === 0 && this.#underWay.length === 0;
  }

  noteOpenForWriting(file: Inode): void {
    this.#openedForWriting.add(file);
  }

  notePageRead(file: Inode, thread: number): void {
    if (!this.#openedForWriting.has(file)) return;
    this.#cached.add(file);
    this.#readers.set(file, thread);
  }

  /** The thread that has most likely made the stores to a file. The kernel writes them back in nobody's name. */
  writerOf(file: Inode): number {
    return this.#readers.get(file) ?? 0;
  }

  /** Whether a write-back that began now would wait for that file. */
  wouldWaitFor(file: Inode): boolean {
    return this.#cached.has(file) || this.#underWay.some(({ files }) => files.includes(file));
  }

  /** Runs `action` once the stores made so far have been recorded, and after all that was passed here before. */
  afterWriteBack(action: () => void): void {
    if (this.isSettled) {
      action();
      return;
    }
    const files = [...this.#cached];
    this.#cached.clear();
    this.#underWay.push({ files, actions: [action] });
    const dropped = this.#session.invalidatePages(files);
    this.#session.pipeline.run(Effect.map(dropped, () => runActions(this.#underWay.shift())));
  }

  /** Waits for the write-backs that began before a file had pages, since its stores came after what they are for. */
  awaitTurnOf(file: Inode): Effect.Effect<void> {
    const own = this.#underWay.findIndex(({ files }) => files.includes(file));
    const previous = this.#underWay[(own < 0 ? this.#underWay.length : own) - 1];
    if (previous === undefined) return Effect.void;
    return Effect.callback((resume) => void previous.actions.push(() => resume(Effect.void)));
  }

  /** Runs all that waits at once, for a request that cannot wait. Stores are then recorded a little late. */
  stopWaiting(): void {
    for (const writeBack of [...this.#underWay]) runActions(writeBack);
  }
}
