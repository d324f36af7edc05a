/**
 * The only way in which the serving thread reads /proc/PID of another process. Such a read can wait for this very mount,
 * or for a lock that the process holds while it waits for this mount, so another thread makes it, and the wait for that
 * thread is bounded. A read can wait for these:
 *
 * - `mem`: a page of a file that the process maps, which may be in this mount.
 * - `mem`, `cmdline`, `environ`, `maps`: `mmap_lock`, which a thread can hold while it waits for such a page.
 * - `syscall`, `mem`, `environ`, `maps`, and with recent fixes `stat`, `wchan`, `cwd`, `exe`, `fd` and `ns`:
 *   `exec_update_lock`, which `execve` holds while it unmaps and closes files, and so sends WRITE and FLUSH. Older
 *   kernels take `cred_guard_mutex`, which is held from before the program is opened.
 * - `status`, and any other that looks at the process's memory: if the process exits meanwhile, the reader is left to
 *   unmap its files, and waits for their write-back.
 */
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from "node:worker_threads";
import * as Effect from "effect/Effect";
import * as Semaphore from "effect/Semaphore";
import { PROC_READER_THREAD } from "../../support/entry-points.ts";
import { BUSY, IDLE, type Query, type ReaderParts, STATE_SLOT, THREAD_ID_SLOT } from "./messages.ts";

/** A read takes microseconds unless it is stuck. This is long so that a busy machine does not change an answer. */
const READ_TIMEOUT_MS = 2000;
const START_TIMEOUT_MS = 5000;

/** A pool grows only while all its threads are stuck. */
const MOST_THREADS = 4;

/** One thread, which answers one query at a time. */
class Reader {
  /** The process or thread that the latest query was about. */
  subject: number | undefined = undefined;
  readonly #port: MessagePort;
  readonly #shared = new Int32Array(new SharedArrayBuffer(8));

  constructor() {
    const { port1, port2 } = new MessageChannel();
    this.#port = port1;
    const workerData: ReaderParts = { port: port2, shared: this.#shared };
    const worker = new Worker(PROC_READER_THREAD, { workerData, transferList: [port2] });
    // A thread that has failed stays busy, so it is not asked again.
    worker.on("error", () => {});
    worker.unref();
    Atomics.wait(this.#shared, STATE_SLOT, BUSY, START_TIMEOUT_MS);
  }

  get isIdle(): boolean {
    return Atomics.load(this.#shared, STATE_SLOT) === IDLE;
  }

  get threadId(): number {
    return Atomics.load(this.#shared, THREAD_ID_SLOT);
  }

  ask(subject: number, query: Query): void {
    // Discards a reply that came after its time was up.
    receiveMessageOnPort(this.#port);
    this.subject = subject;
    Atomics.store(this.#shared, STATE_SLOT, BUSY);
    this.#port.postMessage(query);
  }

  replySync(): string | undefined {
    const deadlineMs = performance.now() + READ_TIMEOUT_MS;
    // The wake-up for the last query can come during this one.
    while (!this.isIdle && performance.now() < deadlineMs) {
      Atomics.wait(this.#shared, STATE_SLOT, BUSY, deadlineMs - performance.now());
    }
    return this.#takeReply();
  }

  async reply(): Promise<string | undefined> {
    const deadlineMs = performance.now() + READ_TIMEOUT_MS;
    while (!this.isIdle && performance.now() < deadlineMs) {
      await Atomics.waitAsync(this.#shared, STATE_SLOT, BUSY, deadlineMs - performance.now()).value;
    }
    return this.#takeReply();
  }

  #takeReply(): string | undefined {
    return this.isIdle ? receiveMessageOnPort(this.#port)?.message : undefined;
  }
}

/** Threads for one query at a time. So one that is still busy when the next query comes is stuck. */
class Pool {
  readonly readers: Array<Reader> = [];

  /** Returns the reader that has the query. Undefined if none can take it, or one is stuck on the same subject. */
  ask(subject: number, query: Query): Reader | undefined {
    if (this.readers.some((reader) => reader.subject === subject && !reader.isIdle)) return undefined;
    const reader = this.readers.find(({ isIdle }) => isIdle) ?? this.#start();
    reader?.ask(subject, query);
    return reader;
  }

  #start(): Reader | undefined {
    if (this.readers.length >= MOST_THREADS) return undefined;
    const reader = new Reader();
    this.readers.push(reader);
    return reader.isIdle ? reader : undefined;
  }
}

/** The threads keep nothing of a mount, so the mounts that a process serves in turn share them. */
const fileReaders = new Pool();
const memoryReaders = new Pool();
const memoryTurn = Semaphore.makeUnsafe(1);

/**
 * The text of /proc/PID/`file`, or undefined if it is missing, forbidden or late. Nothing is served meanwhile, so this is
 * for files that rarely wait, and not for those that read the process's memory: `mem`, `cmdline`, `environ` and `maps`.
 */
export const readProcFile = (pid: number, file: string): string | undefined =>
  fileReaders.ask(pid, { kind: "file", path: `/proc/${pid}/${file}` })?.replySync();

/** Like `readProcFile`, for the target of a link. */
export const readProcLink = (pid: number, link: string): string | undefined =>
  fileReaders.ask(pid, { kind: "link", path: `/proc/${pid}/${link}` })?.replySync();

const askAboutMemory = (pid: number, query: Query): Effect.Effect<string | undefined> =>
  memoryTurn.withPermit(Effect.promise(async () => memoryReaders.ask(pid, query)?.reply()));

/**
 * The path at an address of a process's memory, as a latin1 byte string, or undefined if it is forbidden or late. The
 * mount is served meanwhile, since the page may have to come from it. Run it through `Session.awaitReader`.
 */
export const readPathInMemory = (pid: number, address: bigint): Effect.Effect<string | undefined> =>
  askAboutMemory(pid, { kind: "string", path: `/proc/${pid}/mem`, address });

/** Like `readPathInMemory`, for the arguments of a process, each of which ends with a zero byte. */
export const readCommandLine = (pid: number): Effect.Effect<string | undefined> =>
  askAboutMemory(pid, { kind: "file", path: `/proc/${pid}/cmdline` });

/** Whether a request's thread is one of ours, which is fetching a page of a caller's memory. */
export const isMemoryReader = (pid: number): boolean =>
  pid !== 0 && memoryReaders.readers.some(({ threadId }) => threadId === pid);
