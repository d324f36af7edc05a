import * as Effect from "effect/Effect";
import type { Disk } from "../../faults/disk.ts";
import type { Inode } from "../../fs/inode.ts";
import type { Interceptor, Session } from "../../server/session.ts";
import { recordingInterceptor } from "./hooks.ts";
import { MappedFiles } from "./mapped-files.ts";
import { ExpectedMsyncs } from "./msync-ranges.ts";
import { patternOf } from "./patterns.ts";
import { Programs } from "./programs.ts";
import type { SyncScope } from "./record.ts";
import type { Label, Recorder } from "./recorder.ts";
import { SyncHolds } from "./sync-holds.ts";

/**
 * The recording of a workload that is running. Its calls arrive as requests, in order. Its output and its stores through
 * mappings do not, so this fetches them before each step: stores first, then output.
 */
export class LiveRecording {
  readonly recorder: Recorder;
  readonly programs: Programs;
  readonly mapped: MappedFiles;
  readonly msyncs: ExpectedMsyncs = new ExpectedMsyncs();
  readonly holds: SyncHolds = new SyncHolds();
  readonly interceptor: Interceptor;
  readonly #takeOutput: () => Buffer;
  readonly #holdsSyncs: boolean;
  /** The inode of the last sync, and the point after it. Syncing that again at once has nothing to do. */
  #lastSync: { readonly inode: Inode | undefined; readonly point: number } | undefined = undefined;
  /** The beginning of the latest output. Syncs after new words, such as "ready", are of a new kind. */
  #lastWords = "";

  constructor(session: Session, disk: Disk, recorder: Recorder, takeOutput: () => Buffer, holdsSyncs: boolean) {
    this.recorder = recorder;
    this.programs = new Programs(session, (bytes) => recorder.charge(bytes));
    this.mapped = new MappedFiles(session);
    this.interceptor = recordingInterceptor(session.fs, disk, this);
    this.#takeOutput = takeOutput;
    this.#holdsSyncs = holdsSyncs;
  }

  /** Takes what the workload has printed. It is recorded after the stores that were made before. */
  takeOutput(): void {
    const bytes = this.#takeOutput();
    if (bytes.length === 0) return;
    this.#lastWords = bytes.toString("latin1", 0, 20);
    this.mapped.afterWriteBack(() => this.recorder.addOutput(bytes));
  }

  /** Returns when all that the workload has printed and stored so far is in the record. */
  catchUp(): Effect.Effect<void> {
    this.takeOutput();
    if (this.mapped.isSettled) return Effect.void;
    return Effect.callback((resume) => this.mapped.afterWriteBack(() => resume(Effect.void)));
  }

  mark(label: string): Effect.Effect<void> {
    return Effect.map(this.catchUp(), () => this.recorder.addMark(label));
  }

  addFailure(thread: number, label: Label): void {
    this.takeOutput();
    this.recorder.add({ ...label, program: this.programs.lastOf(thread) });
  }

  /** Records a sync of what is in the record now. The output that comes while it is held is recorded before it. */
  sync(label: Label, scope: SyncScope): Effect.Effect<void> {
    const sync = { ...scope, askedAt: this.recorder.point };
    const isRepeat = this.#lastSync?.inode === label.inode && this.#lastSync?.point === sync.askedAt;
    const isHeld = this.#holdsSyncs && !isRepeat;
    const held = isHeld ? this.holds.hold(patternOf(`${label.op} ${label.path} ${this.#lastWords}`)) : Effect.void;
    return Effect.mapEager(
      Effect.flatMapEager(held, () => this.catchUp()),
      () => {
        this.recorder.add({ ...label, sync });
        this.#lastSync = { inode: label.inode, point: this.recorder.point };
      },
    );
  }

  readonly syncTree = Effect.fnUntraced({ self: this as LiveRecording }, function* (thread: number) {
    const program = yield* this.programs.of(thread);
    yield* this.catchUp();
    yield* this.sync({ op: "sync", path: ".", program }, { scope: "tree" });
  });
}
