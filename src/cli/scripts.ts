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
}

export interface Ended {
  /** Undefined if the time ran out. */
  readonly status: number | undefined;
  /** The beginning of what it has printed on stdout, then on stderr. */
  readonly output: string;
}

export interface EndedWhole extends Pick<Ended, "status"> {
  readonly stdout: Uint8Array<ArrayBuffer>;
  readonly stderr: Uint8Array<ArrayBuffer>;
}

const MOST_BYTES_KEPT = 2 ** 20;

const collect = async (
  stream: ReadableStream<Uint8Array> | number | undefined,
  into: Array<Uint8Array>,
  mostBytes: number,
): Promise<void> => {
  let length = 0;
  for await (const piece of stream instanceof ReadableStream ? stream : []) {
    if (length < mostBytes) length += (into[into.push(piece) - 1] as Uint8Array).length;
  }
};

/** A script has ended when its shell has, and its children have closed their output. */
const run = async (
  text: string,
  { cwd, input, stdout, timeout, signal }: ScriptOptions,
  { mostBytes, killsLeftovers }: { readonly mostBytes: number; readonly killsLeftovers: boolean },
): Promise<EndedWhole> => {
  signal.throwIfAborted();
  // A process group of its own lets all of it be killed, but takes the terminal from it.
  const detached = killsLeftovers || timeout !== undefined;
  const child = Bun.spawn(["/bin/sh", "-c", text], {
    ...{ cwd, detached, stderr: "pipe" },
    ...{ stdin: input ? new Blob([input as Uint8Array<ArrayBuffer>]) : "ignore", stdout: stdout ?? "pipe" },
  } as const);
  const [output, errors]: [Array<Uint8Array>, Array<Uint8Array>] = [[], []];
  const collecting = [collect(child.stdout, output, mostBytes), collect(child.stderr, errors, mostBytes)];
  const cutOff = Promise.withResolvers<undefined>();
  const giveUp = (): void => cutOff.resolve(undefined);
  const timer = timeout === undefined ? undefined : setTimeout(giveUp, timeout);
  signal.addEventListener("abort", giveUp);
  const result = await Promise.race([Promise.all([child.exited, ...collecting]), cutOff.promise]);
  clearTimeout(timer);
  signal.removeEventListener("abort", giveUp);
  if (result === undefined || killsLeftovers) {
    if (detached) attempt(() => process.kill(-child.pid, "SIGKILL"));
    else child.kill();
  }
  await child.exited;
  signal.throwIfAborted();
  return { status: result?.[0], stdout: Buffer.concat(output), stderr: Buffer.concat(errors) };
};

/** For exploring. Whatever is left of the script's process group is killed, so that it cannot change a later state. */
export const runScript = async (text: string, options: ScriptOptions): Promise<Ended> => {
  const input = options.input?.length ? options.input : undefined;
  const manner = { mostBytes: MOST_BYTES_KEPT, killsLeftovers: true };
  const { status, stdout, stderr } = await run(text, { ...options, input }, manner);
  return { status, output: Buffer.concat([stdout, stderr]).toString() };
};

/** For `crash-test`. All output is kept, and what a script leaves running is killed only if its time runs out. */
export const runScriptWhole = (text: string, options: ScriptOptions): Promise<EndedWhole> =>
  run(text, options, { mostBytes: Number.POSITIVE_INFINITY, killsLeftovers: false });
