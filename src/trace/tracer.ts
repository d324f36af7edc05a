import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { errnoName, errnos } from "../../ffi/errno.ts";
import type { TraceRecord } from "../control/schema.ts";
import type { Errno } from "../fs/errno.ts";
import { CallerThread } from "../server/caller-thread.ts";
import type { Call } from "../server/calls/describe.ts";
import { type Interception, ifSelected, intercepting } from "../server/calls/intercept.ts";
import type { Selector } from "../server/calls/selector.ts";
import { errnoOf } from "../server/pipeline.ts";
import type { Interceptor, Session } from "../server/session.ts";

/** What a trace keeps for a reader that has fallen behind: some 70,000 records with paths of a usual length. */
const BUFFER_BYTES = 16 * 2 ** 20;
const bytesOf = ({ path, to = "" }: TraceRecord): number => 200 + path.length + to.length;

/** The mount is not served while a reply is made, so that is kept short. */
const RECORDS_PER_READ = 1024;

const MOST_THREADS_KNOWN = 1024;

/** The records that one reader has yet to read. */
export class Trace {
  readonly selects: Selector;
  readonly #records: Array<TraceRecord> = [];
  #bytes = 0;
  #lost = 0;

  constructor(selects: Selector) {
    this.selects = selects;
  }

  /** After a loss it takes no record until the reader has caught up, so that the reader knows where the gap is. */
  add(record: TraceRecord): void {
    if (this.#lost > 0 || this.#bytes + bytesOf(record) > BUFFER_BYTES) {
      this.#lost++;
      return;
    }
    this.#bytes += bytesOf(record);
    this.#records.push(record);
  }

  /** `lost` is how many are missing right after these. */
  read(): { readonly records: ReadonlyArray<TraceRecord>; readonly lost: number; readonly hasMore: boolean } {
    const records = this.#records.splice(0, RECORDS_PER_READ);
    for (const record of records) this.#bytes -= bytesOf(record);
    const hasMore = this.#records.length > 0;
    const lost = hasMore ? 0 : this.#lost;
    this.#lost -= lost;
    return { records, lost, hasMore };
  }
}

/** Records calls. Its interceptor is in place only while there is a trace. */
export class Tracer {
  readonly #session: Session;
  readonly #interceptor: Interceptor;
  readonly #traces = new Set<Trace>();
  readonly #processOfThread = new Map<number, number>();

  constructor(session: Session) {
    this.#session = session;
    this.#interceptor = intercepting(session.fs, (interception) => this.#intercept(interception));
  }

  start(selects: Selector): Trace {
    const trace = new Trace(selects);
    this.#traces.add(trace);
    this.#session.addInterceptor(this.#interceptor);
    return trace;
  }

  stop(trace: Trace): void {
    this.#traces.delete(trace);
    this.#processOfThread.clear();
    if (this.#traces.size === 0) this.#session.removeInterceptor(this.#interceptor);
  }

  #intercept(interception: Interception): Effect.Effect<unknown, Errno> {
    const interestedIn = (call: Call): ReadonlyArray<Trace> => [...this.#traces].filter(({ selects }) => selects(call));
    const isOfInterest: Selector = (call) => interestedIn(call).length > 0;
    return ifSelected(this.#session, interception, isOfInterest, (confirmed) =>
      this.#record(confirmed, interestedIn(confirmed.call)),
    );
  }

  #record(
    { call, header, request, proceed }: Interception,
    interested: ReadonlyArray<Trace>,
  ): Effect.Effect<unknown, Errno> {
    const pid = this.#processOf(header);
    const time = Date.now();
    const startMs = performance.now();
    const record = (exit: Exit.Exit<unknown, Errno>): void => {
      const errno = Exit.isSuccess(exit) ? 0 : errnoOf(exit.cause);
      // That only tells the kernel to do without the message. The program sees nothing of it.
      if (errno === errnos.ENOSYS) return;
      const { op, paths, to, offset } = call;
      const moved = (offset !== undefined && Exit.isSuccess(exit) ? exit.value : {}) as {
        size?: number;
        length?: number;
      };
      const result = errno === 0 ? "ok" : errnoName(errno);
      const duration = Math.round((performance.now() - startMs) * 1000) / 1000;
      const place = {
        to,
        offset: offset === undefined ? undefined : Number(offset),
        bytes: moved.size ?? moved.length,
      };
      for (const trace of interested) trace.add({ time, pid, op, path: paths[0] ?? "", ...place, result, duration });
    };
    return Effect.onExit(proceed(request), (exit) => Effect.sync(() => record(exit)));
  }

  /** FUSE gives a thread id; this finds its process, or keeps to the thread id if /proc does not show it. */
  #processOf(header: Interception["header"]): number {
    if (this.#processOfThread.size >= MOST_THREADS_KNOWN) this.#processOfThread.clear();
    return this.#processOfThread.getOrInsertComputed(header.pid, () => CallerThread.processIdOf(header) ?? header.pid);
  }
}
