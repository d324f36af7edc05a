/** The control socket: HTTP over a Unix socket, with `POST /COMMAND` and JSON both ways. */
import { access } from "node:fs/promises";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import type * as Scope from "effect/Scope";
import type { Ask } from "../control/command.ts";
import { removeEarlierSockets, removeSocket, reserveSocket } from "../control/socket-path.ts";

const MAX_REQUEST_BYTES = 64 * 1024;

/** How long a client may stay silent. */
const IDLE_TIMEOUT_SECONDS = 10;

/** Bun's types leave `idleTimeout` out for a Unix socket, where it works all the same. */
export const HTTP_LIMITS = {
  maxRequestBodySize: MAX_REQUEST_BYTES,
  idleTimeout: IDLE_TIMEOUT_SECONDS as never,
  development: false,
};

/** How often to check that the socket still exists. A watch would use up an inotify instance. */
const CHECK_INTERVAL_MS = 1000;

/** The schemas take longer to load than all the rest of the daemon, so the mount does not wait for them. */
let dispatching: Promise<typeof import("./dispatch.ts")> | undefined;

const isMissing = (path: string): Promise<boolean> =>
  access(path).then(
    () => false,
    ({ code }: NodeJS.ErrnoException) => code === "ENOENT",
  );

/** Serves commands on a new socket, which is removed when the scope closes. */
const listen = Effect.fnUntraced(function* (device: string, ask: Ask) {
  const unix = yield* Effect.acquireRelease(
    Effect.suspend(() => {
      const socket = reserveSocket(device);
      return socket === undefined ? Effect.fail("none of /run, /dev/shm and /tmp is writable") : Effect.succeed(socket);
    }),
    (socket) => Effect.sync(() => removeSocket(socket)),
  );
  const fetch = async (request: Request, server: Bun.Server<undefined>): Promise<Response> => {
    const body = await request.text();
    // The request is complete, and a command may take long, so the idle timeout no longer applies.
    server.timeout(request, 0);
    dispatching ??= import("./dispatch.ts");
    return (await dispatching).dispatch(ask, request, body);
  };
  const error = (): Response => Response.json({ message: "the request could not be read." }, { status: 400 });
  const server = yield* Effect.try({ try: () => Bun.serve({ unix, fetch, error, ...HTTP_LIMITS }), catch: String });
  // Commands that are under way still finish.
  yield* Effect.addFinalizer(() => Effect.sync(() => void server.stop()));
  yield* Effect.logDebug(`The control socket is ${unix}.`);
  return { unix, server };
});

/**
 * Serves commands for the mount of a device. A mount works without them, so a failure here is only a warning. A socket
 * that is deleted, as by a cleaner of /tmp or by systemd's RemoveIPC at logout, is replaced.
 */
export const serveControl = Effect.fnUntraced(
  function* (device: string, ask: Ask): Effect.fn.Return<void, string, Scope.Scope> {
    // Only now: later this mount may have gone, and its number may be that of another daemon's.
    removeEarlierSockets(device);
    let current = yield* listen(device, ask);
    const replace = Effect.map(listen(device, ask), (next) => {
      // Commands that are under way on the old socket still finish.
      void current.server.stop();
      removeSocket(current.unix);
      current = next;
    });
    const check = Effect.when(
      Effect.ignore(replace),
      Effect.promise(() => isMissing(current.unix)),
    );
    yield* Effect.forkScoped(Effect.schedule(check, Schedule.spaced(CHECK_INTERVAL_MS)));
  },
  Effect.catch((reason) => Effect.logWarning(`There is no control socket, so status and resize will fail: ${reason}.`)),
);
