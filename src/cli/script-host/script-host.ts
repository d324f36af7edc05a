/** A command's side of a script host. `messages.ts` says what that is. */
import { check, describeErrno } from "../../../ffi/errno.ts";
import { close, memfdCreate, pwrite } from "../../../ffi/io.ts";
import { sendDescriptor, socketPair } from "../../../ffi/sockets.ts";
import { attempt } from "../../support/attempts.ts";
import type { Channel } from "../../support/channel.ts";
import { SCRIPT_HOST } from "../../support/entry-points.ts";
import { usersEnvironment } from "../../support/environment.ts";
import { startHelper } from "../../support/helper-process.ts";
import { PlainProblem } from "../../support/plain-problem.ts";
import { encodePath } from "../../support/text.ts";
import { setDeadline } from "./deadline.ts";
import type { Confinement, Ended, FromHost, Ready, ToHost, WatchedCall } from "./messages.ts";

/** About how much is kept of a script's stdout, and as much of its stderr. */
const MOST_OUTPUT_BYTES = 2 ** 20;

const OWN_ENVIRONMENT = usersEnvironment();

export interface HostedOptions {
  readonly cwd: string;
  /** `NAME=value` entries in which each character holds one raw byte. The default is this process's own. */
  readonly environment?: ReadonlyArray<string>;
  readonly input?: Uint8Array | undefined;
  /** A descriptor for its stdout, which the caller closes, or a function that takes all of it. By default it is kept. */
  readonly stdout?: number | ((piece: Buffer) => void);
  /** In milliseconds. */
  readonly timeout: number;
  /** How many milliseconds do not count against `timeout` so far. */
  readonly extraTime?: () => Promise<number>;
  /** In a host that watches, a call waits until this has resolved. */
  readonly onCall?: (call: WatchedCall) => Promise<void>;
  readonly signal: AbortSignal;
}

export interface HostedResult extends Pick<Ended, "killed"> {
  /** Undefined if the time ran out. */
  readonly status: number | undefined;
  readonly stdout: Buffer;
  readonly stderr: Buffer;
}

class KeptOutput {
  readonly pieces: Array<Buffer> = [];
  #length = 0;

  readonly add = (piece: Buffer): void => {
    if (this.#length < MOST_OUTPUT_BYTES) this.pieces.push(piece);
    this.#length += piece.length;
  };
}

const receive = async (channel: Channel): Promise<FromHost> => {
  const line = await channel.nextLine();
  if (line === undefined) throw new PlainProblem("the process that runs the scripts has ended.");
  const message: FromHost = JSON.parse(line);
  if (message.kind === "unsafe") throw new PlainProblem(`${message.reason}.`);
  return message;
};

/** A program could not be started. */
export class NotStarted extends PlainProblem {
  constructor(program: string, cwd: string, errno: number) {
    const remedy = /\s/.test(program) ? "For a line of shell, write: -- sh -c 'LINE'" : undefined;
    super(`cannot run ${program} in ${cwd}: ${describeErrno(errno)}.`, remedy);
  }
}

const survivorsProblem = (survivors: ReadonlyArray<string>): PlainProblem =>
  new PlainProblem(
    "a script has left a process that cannot be killed, and that could change any state.",
    "End it. Have the script stop what it starts as another user, as with sudo, or explore as root.",
    survivors.join("\n"),
  );

export class ScriptHost {
  /** Set if its scripts are watched. A host that was to watch and cannot is of no use: it may have `no_new_privs`. */
  readonly watching: Ready["watching"];
  readonly #channel: Channel;
  readonly #descriptors: number;
  #lastEnvironment: ReadonlyArray<string> | undefined = undefined;

  /** The host and its scripts have the namespaces and the user that this process has now. */
  static async start(mode: "plain" | "watch", confinement?: Confinement): Promise<ScriptHost> {
    const args = confinement === undefined ? [mode] : [mode, JSON.stringify(confinement)];
    const [ours, theirs] = socketPair();
    const starting = startHelper([SCRIPT_HOST, ...args], { cwd: "/", stderr: "inherit", descriptor: theirs });
    const { channel } = await starting.finally(() => close(theirs));
    const { watching } = (await receive(channel)) as Ready;
    return new ScriptHost(channel, ours, watching);
  }

  private constructor(channel: Channel, descriptors: number, watching: Ready["watching"]) {
    this.#channel = channel;
    this.#descriptors = descriptors;
    this.watching = watching;
  }

  /** Runs one program at a time. When this settles, all that it has started has gone, or the rejection names it. */
  async run(argv: ReadonlyArray<string>, options: HostedOptions): Promise<HostedResult> {
    const { timeout, extraTime = async () => 0, signal } = options;
    signal.throwIfAborted();
    this.#request(argv, options);
    const cancelDeadline = setDeadline(timeout, extraTime, this.#stop);
    signal.addEventListener("abort", this.#stop);
    try {
      const result = await this.#follow(argv, options);
      signal.throwIfAborted();
      return result;
    } finally {
      cancelDeadline();
      signal.removeEventListener("abort", this.#stop);
    }
  }

  /** Has the host keep a descriptor open for as long as it or any script lives. */
  hold(fd: number): void {
    check("sendmsg", sendDescriptor(this.#descriptors, fd));
    this.#send({ kind: "hold" });
  }

  close(): void {
    this.#channel.socket.destroy();
    close(this.#descriptors);
  }

  #send(message: ToHost): void {
    this.#channel.socket.write(`${JSON.stringify(message)}\n`);
  }

  readonly #stop = (): void => this.#send({ kind: "stop" });

  #request(argv: ReadonlyArray<string>, { cwd, environment = OWN_ENVIRONMENT, input, stdout }: HostedOptions): void {
    const hasStdin = input !== undefined && input.length > 0;
    const hasStdout = typeof stdout === "number";
    if (hasStdin) this.#sendInput(input);
    if (hasStdout) sendDescriptor(this.#descriptors, stdout);
    const changed = environment === this.#lastEnvironment ? undefined : environment;
    this.#lastEnvironment = environment;
    this.#send({ kind: "run", args: argv.map(encodePath), environment: changed, cwd, hasStdin, hasStdout });
  }

  /** As a file, so that nobody has to feed a pipe. */
  #sendInput(input: Uint8Array): void {
    const file = check("memfd_create", memfdCreate("input"));
    check("pwrite", pwrite(file, input, 0n));
    sendDescriptor(this.#descriptors, file);
    close(file);
  }

  async #follow(argv: ReadonlyArray<string>, options: HostedOptions): Promise<HostedResult> {
    const stdout = new KeptOutput();
    const stderr = new KeptOutput();
    const takers = { stdout: typeof options.stdout === "function" ? options.stdout : stdout.add, stderr: stderr.add };
    const answers: Array<Promise<void>> = [];
    let group: number | undefined;
    const killOrphans = (error: unknown): never => {
      // The host has gone, and cannot kill the script any more.
      attempt(() => group && process.kill(-group, "SIGKILL"));
      throw error;
    };
    for (;;) {
      const message = await receive(this.#channel).catch(killOrphans);
      if (message.kind === "started") {
        group = message.group;
      } else if (message.kind === "output") {
        takers[message.stream](Buffer.from(message.base64, "base64"));
      } else if (message.kind === "call") {
        const answer = this.#answer(message, options);
        answer.catch(this.#stop);
        answers.push(answer);
      } else if (message.kind === "not started") {
        throw new NotStarted(argv[0] ?? "", options.cwd, message.errno);
      } else if (message.kind === "ended") {
        const { status, killed, survivors } = message;
        if (survivors.length > 0) throw survivorsProblem(survivors);
        await Promise.all(answers);
        return { status, killed, stdout: Buffer.concat(stdout.pieces), stderr: Buffer.concat(stderr.pieces) };
      }
    }
  }

  async #answer(call: WatchedCall, { onCall }: HostedOptions): Promise<void> {
    await onCall?.(call);
    this.#send({ kind: "continue", id: call.id });
  }
}
