/** Sending commands to the daemon of a mount. Finding it has a time limit, so a stuck one cannot hang that. */
import { PROBE_TIMEOUT_MS } from "../control/command.ts";
import { isDead } from "../control/liveness.ts";
import type { CommandName, ReplyOf, RequestOf } from "../control/schema.ts";
import { findSockets } from "../control/socket-path.ts";
import { attempt, ignore, poll, within } from "../support/attempts.ts";
import { type Mount, ownerOf } from "../support/mount-table.ts";
import { PlainProblem, type ProblemCode } from "../support/plain-problem.ts";
import { findMount } from "./find-mount.ts";
import { flushByHelper } from "./flushers.ts";
import { Connection, type Post, postTo } from "./http.ts";

export interface Client {
  readonly mount: Mount;
  /** The path of the control socket. */
  readonly socket: string;
  /** Rejects with a PlainProblem. Aborting `signal` ends the wait, but not the command. */
  ask<Name extends CommandName>(name: Name, request: RequestOf<Name>, signal?: AbortSignal): Promise<ReplyOf<Name>>;
  /** Makes the kernel send the writes that it has kept: stores into shared mappings, and under writeback all. */
  flush(): Promise<void>;
}

/** The socket appears a moment after the mount, and within a second of being deleted. */
const SOCKET_SEARCH = { intervalMs: 20, timeoutMs: 1500 };

const askAt =
  (post: Post, path: string): Client["ask"] =>
  async (name, request, signal) => {
    const answer = await post(name, JSON.stringify(request), signal);
    if (answer === undefined) throw new PlainProblem(`the daemon of ${path} has gone.`).coded("MEMFSD_DAEMON_GONE");
    const { status, isJson, body } = answer;
    const value = isJson ? attempt(() => JSON.parse(body.toString())) : undefined;
    if (status !== 200)
      throw PlainProblem.from({ message: `the daemon refused the request (HTTP ${status}).`, ...value });
    if (name === "exportRead") return body;
    if (value instanceof Object) return value;
    throw new PlainProblem(`the daemon of ${path} gave an answer that this version cannot read.`);
  };

/** For many commands in a row, each after the answer to the last. It saves a connection for each. */
export const converse = ({ socket, mount }: Client): Pick<Client, "ask"> & { close(): void } => {
  const connection = new Connection(socket);
  return { ask: askAt(connection.post, mount.path), close: connection.close };
};

/** Fails unless the serving thread answers soon. */
export const promptly = <A>(path: string, ask: (signal: AbortSignal) => Promise<A>): Promise<A> => {
  const controller = new AbortController();
  return within(PROBE_TIMEOUT_MS, ask(controller.signal), () => {
    throw new PlainProblem(
      `the daemon of ${path} is stuck: it has not answered in ${PROBE_TIMEOUT_MS / 1000} s.`,
      "See whether it is stopped or short of memory. Once it is killed, a new one clears its mount.",
    ).coded("MEMFSD_TIMED_OUT");
  }).finally(() => controller.abort());
};

/** Tries each socket that may be a mount's once. Rejects if its daemon is stuck. */
export const reach = async (mount: Mount, given: string): Promise<Pick<Client, "socket" | "ask"> | undefined> => {
  for (const socket of findSockets(mount)) {
    const ask = askAt(postTo(socket), given);
    const answer = await promptly(given, (signal) => ask("ping", {}, signal).catch(ignore));
    if (answer !== undefined) return { socket, ask };
  }
  return undefined;
};

/**
 * Finds the daemon behind a mountpoint. `verb` says in a message what was to be done. A caller that can call syncfs(2)
 * itself passes that as `flush`, which saves starting a process for it.
 */
export const connect = async (given: string, verb: string, flush = flushByHelper): Promise<Client> =>
  connectToMount(await findMount(given, verb), given, verb, flush);

export const connectToMount = async (
  mount: Mount,
  given: string,
  verb: string,
  flush = flushByHelper,
): Promise<Client> => {
  const problem = (reason: string, remedy: string, code: ProblemCode = "MEMFSD_NOT_MOUNTED"): PlainProblem =>
    PlainProblem.cannot(`${verb} ${given}`, reason, remedy).coded(code);
  const isOwner = [0, ownerOf(mount)].includes(process.geteuid?.() ?? 0);
  const daemon = await poll(SOCKET_SEARCH, async (isFirst) => {
    const reached = await reach(mount, given);
    if (reached !== undefined) return reached;
    if (!isOwner) throw problem("it belongs to another user", `Run this as user ${ownerOf(mount)} or as root.`);
    if (isFirst && (await isDead(mount))) {
      const remedy = "Start memfsd there again, which clears it, or run: memfsd unmount";
      throw problem("its daemon has died", remedy, "MEMFSD_DAEMON_GONE");
    }
    return undefined;
  });
  if (daemon !== undefined) return { ...daemon, mount, flush: () => flush(mount.path) };
  throw problem("its control socket cannot be found", "Run this where the daemon runs: in its container.");
};
