/** Running a user's workload or check. */
import { Flag } from "effect/cli";
import { attempt } from "../support/attempts.ts";

export const script = (name: string, description: string): Flag.Flag<string> =>
  Flag.String(name).pipe(Flag.withMetavar("SCRIPT"), Flag.withDescription(description));

export interface ScriptOptions {
  readonly cwd: string;
  readonly input?: Uint8Array;
  /** A descriptor for its stdout. Without one, that is collected. */
  readonly stdout?: number;
  /** In milliseconds. */
  readonly timeout: number;
  readonly signal: AbortSignal;
}

export interface Ended {
  /** Undefined if the time ran out. */
  readonly status: number | undefined;
  /** The beginning of what it has printed on stdout, then on stderr. */
  readonly output: string;
}

const MOST_BYTES_KEPT = 2 ** 20;

const collect = async (
  stream: ReadableStream<Uint8Array> | number | undefined,
  into: Array<Uint8Array>,
): Promise<void> => {
  let length = 0;
  for await (const piece of stream instanceof ReadableStream ? stream : []) {
    if (length < MOST_BYTES_KEPT) length += (into[into.push(piece) - 1] as Uint8Array).length;
  }
};

/**
 * A script has ended when its shell has, and its children have closed their output. Whatever is then left of its process
 * group is killed, so that it cannot change a later state.
 */
export const runScript = async (
  text: string,
  { cwd, input, stdout, timeout, signal }: ScriptOptions,
): Promise<Ended> => {
  const child = Bun.spawn(["/bin/sh", "-c", text], {
    ...{ cwd, detached: true, stderr: "pipe" },
    ...{ stdin: input?.length ? new Blob([input as Uint8Array<ArrayBuffer>]) : "ignore", stdout: stdout ?? "pipe" },
  } as const);
  const pieces: [Array<Uint8Array>, Array<Uint8Array>] = [[], []];
  const finished = Promise.all([child.exited, collect(child.stdout, pieces[0]), collect(child.stderr, pieces[1])]);
  const cutOff = Promise.withResolvers<undefined>();
  const giveUp = (): void => cutOff.resolve(undefined);
  const timer = setTimeout(giveUp, timeout);
  signal.addEventListener("abort", giveUp);
  const result = await Promise.race([finished, cutOff.promise]);
  clearTimeout(timer);
  signal.removeEventListener("abort", giveUp);
  attempt(() => process.kill(-child.pid, "SIGKILL"));
  await child.exited;
  signal.throwIfAborted();
  return { status: result?.[0], output: Buffer.concat(pieces.flat()).toString() };
};
