/** Running a user's workload or check. */
import { attempt } from "../support/attempts.ts";

export interface ScriptOptions {
  readonly cwd: string;
  readonly input?: Uint8Array | undefined;
  /** A descriptor for its stdout. Without one, that is collected. */
  readonly stdout?: number;
  /** In milliseconds. */
  readonly timeout: number | undefined;
  readonly signal: AbortSignal;
  /** About how many bytes are kept of its stdout, and as many of its stderr. The default is all. */
  readonly mostBytes?: number;
  /** Whether what is left of its process group is killed when it ends. After a timeout it always is. */
  readonly killsLeftovers?: boolean;
}

export interface ScriptResult {
  /** Undefined if the time ran out. */
  readonly status: number | undefined;
  readonly stdout: Buffer<ArrayBuffer>;
  readonly stderr: Buffer<ArrayBuffer>;
}

const collect = async (stream: unknown, into: Array<Uint8Array>, mostBytes: number): Promise<void> => {
  let length = 0;
  for await (const piece of stream instanceof ReadableStream ? stream : []) {
    if (length < mostBytes) into.push(piece);
    length += piece.length;
  }
};

/** A script has ended when its shell has, and its children have closed their output. */
export const runScript = async (text: string, options: ScriptOptions): Promise<ScriptResult> => {
  const { cwd, input, timeout, signal, mostBytes = Number.POSITIVE_INFINITY, killsLeftovers = false } = options;
  signal.throwIfAborted();
  // A process group of its own lets all of it be killed, but takes the terminal from it.
  const detached = killsLeftovers || timeout !== undefined;
  const child = Bun.spawn(["/bin/sh", "-c", text], {
    cwd,
    detached,
    stdin: input?.length ? new Blob([input as Uint8Array<ArrayBuffer>]) : "ignore",
    stdout: options.stdout ?? "pipe",
    stderr: "pipe",
  });
  const stdout: Array<Uint8Array> = [];
  const stderr: Array<Uint8Array> = [];
  const ended = Promise.all([
    child.exited,
    collect(child.stdout, stdout, mostBytes),
    collect(child.stderr, stderr, mostBytes),
  ]);
  const cutOff = Promise.withResolvers<undefined>();
  const giveUp = (): void => cutOff.resolve(undefined);
  const timer = timeout === undefined ? undefined : setTimeout(giveUp, timeout);
  signal.addEventListener("abort", giveUp);
  const status = (await Promise.race([ended, cutOff.promise]))?.[0];
  clearTimeout(timer);
  signal.removeEventListener("abort", giveUp);
  if (status === undefined || killsLeftovers) {
    if (detached) attempt(() => process.kill(-child.pid, "SIGKILL"));
    else child.kill();
  }
  await child.exited;
  signal.throwIfAborted();
  return { status, stdout: Buffer.concat(stdout), stderr: Buffer.concat(stderr) };
};
