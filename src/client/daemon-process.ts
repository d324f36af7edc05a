/** A daemon's process, as its launcher sees it: what it reports, what it logs, and how it ends. */
import { fstatSync, writeSync } from "node:fs";
import type { Socket } from "node:net";
import { constants } from "node:os";
import { setImmediate } from "node:timers/promises";
import { isatty } from "node:tty";
import {
  IDLE,
  type KEEP,
  type Launch,
  type LaunchReport,
  type Relaunch,
  type Seeded,
  type STOP,
} from "../control/launch.ts";
import { attempt } from "../support/attempts.ts";
import { LAUNCHED } from "../support/entry-points.ts";
import { type Helper, startHelper } from "../support/helper-process.ts";
import { Inbox } from "../support/inbox.ts";
import type { ProblemText } from "../support/plain-problem.ts";

export interface Surroundings {
  /** Where relative paths start. By default it is this process's present directory. */
  readonly cwd?: string | undefined;
  /** Takes each line that the daemon logs, instead of this process's stderr. */
  readonly onLog?: ((line: string) => void) | undefined;
  /** Is called now and then while a new daemon loads its seeds. */
  readonly onSeeded?: ((sofar: Seeded) => void) | undefined;
  /** A /dev/fuse that is already mounted. The daemon finds it at INHERITED_DEVICE. */
  readonly descriptor?: number | undefined;
}

/** How many of the last lines of the log are kept, to explain a death. */
const LINES_KEPT = 20;

/** A daemon that kept a pipe open would keep its reader waiting. A file or a terminal can take its logs. */
const mayKeepStderr = (): boolean => isatty(2) || attempt(() => fstatSync(2).isFile()) === true;

const relay = (line: string): void => void attempt(() => writeSync(2, `${line}\n`));

/** A shell gives 128 plus its number for a signal. */
const describeStatus = (status: number | undefined): string => {
  if (status === undefined) return "has ended";
  if (status === 0) return "exited with status 0, as it does after an unmount or a signal to stop";
  const signal = Object.entries(constants.signals).find(([, number]) => number === status - 128)?.[0];
  return signal === undefined ? `exited with status ${status}` : `was killed by ${signal}`;
};

/** Undefined if the daemon has ended instead of answering. */
type Answer = LaunchReport | typeof IDLE | undefined;

export class DaemonProcess {
  readonly #channel: Socket;
  readonly #log: Socket | undefined;
  /** Resolves once it has ended, and all that it wrote has been read. */
  readonly gone: Promise<void>;
  #onLog: Surroundings["onLog"];
  readonly #onSeeded: Surroundings["onSeeded"];
  readonly #answers = new Inbox<Answer>();
  #lastLines: Array<string> = [];
  #status: number | undefined = undefined;

  static async start(request: Launch, { cwd, onLog, onSeeded, descriptor }: Surroundings): Promise<DaemonProcess> {
    // The warnings about a seed must reach a stderr that the daemon may not keep, so they are relayed until it is ready.
    const isSeeded = request.options.some(({ name }) => name === "seed");
    const take = onLog ?? (isSeeded && !mayKeepStderr() ? relay : undefined);
    const stderr = take !== undefined ? "pipe" : mayKeepStderr() ? "inherit" : "ignore";
    const options = { isOrphan: request.isTemporary, tellsStatus: true, cwd, stderr, descriptor } as const;
    return new DaemonProcess(await startHelper([LAUNCHED, JSON.stringify(request)], options), take, onSeeded);
  }

  private constructor({ channel, log }: Helper, onLog: Surroundings["onLog"], onSeeded: Surroundings["onSeeded"]) {
    this.#channel = channel.socket;
    this.#log = log?.socket;
    // Bun counts these calls on a child's stderr, so each `ref` needs its own `unref`.
    this.#log?.unref();
    this.#onLog = onLog;
    this.#onSeeded = onSeeded;
    const reading = [channel.forEachLine((line) => this.#hear(line)), log?.forEachLine((line) => this.#record(line))];
    this.gone = Promise.all(reading).then(() => this.#answers.put(undefined));
  }

  /** A line of the channel is the daemon's progress or report, or its exit status from the shell that waits for it. */
  #hear(line: string): void {
    const said: LaunchReport | Seeded | number | undefined = attempt(() => JSON.parse(line));
    if (said === undefined) return;
    if (typeof said === "number") this.#status = said;
    else if ("files" in said) this.#onSeeded?.(said);
    else this.#answers.put(said);
  }

  #record(line: string): void {
    if (line.endsWith(IDLE)) {
      this.#answers.put(IDLE);
      return;
    }
    this.#lastLines = [...this.#lastLines, line].slice(-LINES_KEPT);
    this.#onLog?.(line);
  }

  get hasGone(): boolean {
    return this.#channel.destroyed;
  }

  /** How it ended and what it logged last. The message goes on from `subject`, such as "the daemon". */
  describeEnd(subject: string): ProblemText {
    const output = this.#lastLines.join("\n");
    return { message: `${subject} ${describeStatus(this.#status)}.${output && " Its last log lines:"}`, output };
  }

  /** Whether it is known to have been killed, or to have exited with a failure. */
  get hasFailed(): boolean {
    return this.#status !== undefined && this.#status !== 0;
  }

  /** Waits for the first mount. Undefined if the daemon ends first. */
  async ready(archive: Uint8Array | undefined): Promise<LaunchReport | undefined> {
    const report = (await this.#exchange(archive)) as LaunchReport | undefined;
    if (this.#onLog === relay) {
      // What was logged before the report is already in the pipe. Two turns of the event loop include a whole poll.
      await setImmediate();
      await setImmediate();
      this.#log?.destroy();
    }
    return report;
  }

  /** Asks an idle daemon for another mount. Undefined if it ends first. */
  relaunch(
    request: Relaunch,
    archive: Uint8Array | undefined,
    onLog: Surroundings["onLog"],
  ): Promise<LaunchReport | undefined> {
    this.#onLog = onLog;
    this.#lastLines = [];
    return this.#exchange(`${JSON.stringify(request)}\n`, archive) as Promise<LaunchReport | undefined>;
  }

  /** Ends the mount, and says whether the daemon is now idle. If not, it has gone. */
  async release(how: typeof STOP | typeof KEEP): Promise<boolean> {
    const isIdle = (await this.#exchange(`${how}\n`)) === IDLE;
    this.#onLog = undefined;
    return isIdle;
  }

  /** This process stays alive for the answer, and for nothing else that the daemon does. */
  async #exchange(...messages: ReadonlyArray<Uint8Array | string | undefined>): Promise<Answer> {
    for (const socket of [this.#channel, this.#log]) if (!socket?.destroyed) socket?.ref();
    if (this.hasGone) return this.gone.then(() => undefined);
    for (const message of messages) if (message !== undefined) this.#channel.write(message);
    const answer = await this.#answers.next();
    for (const socket of [this.#channel, this.#log]) if (!socket?.destroyed) socket?.unref();
    return answer;
  }

  /** Closes the channel, at which a daemon that is temporary, idle or not yet ready ends. */
  abandon(): void {
    this.#channel.destroy();
  }
}
