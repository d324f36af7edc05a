/** Sending commands to the daemon of a mount. Finding it has a time limit, so a stuck one cannot hang that. */
import * as Effect from "effect/Effect";
import * as Schema from "effect/Schema";
import { commands, Refusal } from "../control/schema.ts";
import { findSockets } from "../control/socket-path.ts";
import { type Ask, PROBE_PATIENCE } from "../daemon/command.ts";
import { findMount } from "../mount/unmount.ts";
import { type Mount, ownerOf } from "../support/mount-table.ts";
import { cannot, Problem } from "../support/problem.ts";
import { isDead } from "./liveness.ts";

export interface Client {
  readonly mount: Mount;
  readonly ask: Ask;
}

/** The socket appears a moment after the mount. This is how many looks, 20 ms apart, wait for it. */
const LOOKS = 25;

const readAnswer = async (response: Response): Promise<unknown> =>
  response.headers.get("content-type")?.includes("json") || !response.ok
    ? await response.json().catch(() => ({ message: `the daemon refused the request (HTTP ${response.status}).` }))
    : await response.bytes();

const askAt = (unix: string, path: string): Ask =>
  Effect.fnUntraced(function* (name, request) {
    const [isOk, answer] = yield* Effect.tryPromise({
      try: async (signal) => {
        const options = { unix, method: "POST", body: JSON.stringify(request), signal, keepalive: false };
        const response = await fetch(`http://localhost/${name}`, options);
        return [response.ok, await readAnswer(response)] as const;
      },
      catch: () => new Problem({ message: `the daemon of ${path} has gone.` }),
    });
    const decode = <A>(schema: Schema.Top): Effect.Effect<A, Problem> =>
      Effect.mapError(
        Schema.decodeUnknownEffect(schema as Schema.Codec<A>)(answer),
        () => new Problem({ message: `the daemon of ${path} gave an answer that this version cannot read.` }),
      );
    if (!isOk) return yield* new Problem(yield* decode<typeof Refusal.Type>(Refusal));
    return yield* decode<never>(commands[name].reply);
  });

/** Fails unless the serving thread answers soon. */
export const promptly = <A>(path: string, asking: Effect.Effect<A, Problem>): Effect.Effect<A, Problem> =>
  Effect.timeoutOrElse(asking, {
    duration: PROBE_PATIENCE,
    orElse: () =>
      new Problem({
        message: `the daemon of ${path} is stuck: it has not answered in ${PROBE_PATIENCE / 1000} s.`,
        remedy: "See whether it is stopped or short of memory. Once it is killed, a new one clears its mount.",
      }),
  });

/** Finds the daemon behind a mountpoint. `verb` says in a message what was to be done. */
export const connect = Effect.fnUntraced(function* (given: string, verb: string): Effect.fn.Return<Client, Problem> {
  const problem = (reason: string, remedy: string): Problem => cannot(`${verb} ${given}`, reason, remedy);
  const mount = yield* findMount(given, verb);
  const isOwner = [0, ownerOf(mount)].includes(process.geteuid?.() ?? 0);
  for (let look = 0; look < LOOKS; look++) {
    for (const socket of findSockets(mount)) {
      const ask = askAt(socket, given);
      if (yield* promptly(given, Effect.isSuccess(ask("ping", {})))) return { mount, ask };
    }
    if (!isOwner) return yield* problem("it belongs to another user", `Run this as user ${ownerOf(mount)} or as root.`);
    if (look === 0 && (yield* isDead(mount))) {
      return yield* problem("its daemon has died", "Start memfsd there again, which clears it, or run: memfsd unmount");
    }
    yield* Effect.sleep(20);
  }
  return yield* problem("its control socket cannot be found", "Run this where the daemon runs: in its container.");
});
