/** Running a workload or a check of `crash-test`, which may use the terminal and leave a server running. */
import { attempt } from "../support/attempts.ts";

export interface ScriptOptions {
  readonly cwd: string;
  readonly input?: Uint8Array | undefined;
  /** In milliseconds. */
  readonly timeout: number | undefined;
  readonly signal: AbortSignal;
}

export interface ScriptResult {
  /** Undefined if the time ran out. */
  readonly status: number | undefined;
  readonly stdout: Buffer<ArrayBuffer>;
  readonly stderr: Buffer<ArrayBuffer>;
}

const collect = async (stream: ReadableStream<Uint8Array>, into: Array<Uint8Array>): Promise<void> => {
  for await (const piece of stream) into.push(piece);
};

/** A script has ended when its shell has, and its children have closed their output. */
export const runScript = async (text: string, options: ScriptOptions): Promise<ScriptResult> => {
  const { cwd, input, timeout, signal } = options;
  signal.throwIfAborted();
  // A process group of its own lets all of it be killed, but takes the terminal from it.
  const detached = timeout !== undefined;
  const child = Bun.spawn(["/bin/sh", "-c", text], {
    cwd,
    detached,
    stdin: input?.length ? new Blob([input as Uint8Array<ArrayBuffer>]) : "ignore",
    stdout: "pipe",
    stderr: "pipe",
  });
  const stdout: Array<Uint8Array> = [];
  const stderr: Array<Uint8Array> = [];
  const ended = Promise.all([child.exited, collect(child.stdout, stdout), collect(child.stderr, stderr)]);
  const cutOff = Promise.withResolvers<undefined>();
  const giveUp = (): void => cutOff.resolve(undefined);
  const timer = timeout === undefined ? undefined : setTimeout(giveUp, timeout);
  signal.addEventListener("abort", giveUp);
  const status = (await Promise.race([ended, cutOff.promise]))?.[0];
  clearTimeout(timer);
  signal.removeEventListener("abort", giveUp);
  if (status === undefined) {
    if (detached) attempt(() => process.kill(-child.pid, "SIGKILL"));
    else child.kill();
  }
  await child.exited;
  signal.throwIfAborted();
  return { status, stdout: Buffer.concat(stdout), stderr: Buffer.concat(stderr) };
};
