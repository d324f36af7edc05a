/** The life of the CSI driver. It keeps nothing that a pod depends on, so it can be killed at any time. */
import { lstatSync, mkdirSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import * as grpc from "@grpc/grpc-js";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import * as Semaphore from "effect/Semaphore";
import { O_RDWR } from "../../ffi/constants.ts";
import { errnos } from "../../ffi/errno.ts";
import { close, open } from "../../ffi/io.ts";
import { connectTo } from "../../ffi/sockets.ts";
import { deviceObstacle, hasSysAdmin } from "../mount/obstacles.ts";
import { attempt } from "../support/attempts.ts";
import { describeError } from "../support/plain-problem.ts";
import { cannot, type Problem } from "../support/problem.ts";
import { SERVICE } from "./messages.ts";
import { methodsOf } from "./methods.ts";
import { Volumes } from "./volumes.ts";

/** How often the volumes' sockets get a turn. */
const TURN_INTERVAL_MS = 50;

const requirePrivileges: Effect.Effect<void, Problem> = Effect.suspend(() => {
  if (!hasSysAdmin("CapEff"))
    return cannot("run the driver", "it needs CAP_SYS_ADMIN", "Run it as root, in a privileged container.");
  const fd = open("/dev/fuse", O_RDWR);
  if (fd >= 0) return Effect.sync(() => void close(fd));
  const { reason, remedy } = deviceObstacle(-fd);
  return cannot("run the driver", reason, remedy);
});

/** Makes room for the socket, but takes the place of nothing except a dead driver's. */
const clearEndpoint = (path: string): void => {
  mkdirSync(dirname(path), { recursive: true });
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (existing === undefined) return;
  if (!existing.isSocket()) throw new Error("it exists, and is not a socket");
  const probe = connectTo(path);
  close(probe);
  if (probe !== -errnos.ECONNREFUSED) throw new Error("another process is listening there");
  rmSync(path);
};

const listen = (server: grpc.Server, path: string): Effect.Effect<void, Problem> =>
  Effect.callback((resume) => {
    const fail = (error: unknown): void => resume(cannot(`listen on ${path}`, describeError(error)));
    // Whoever can connect can have the driver mount anywhere, so only its own user may.
    process.umask(0o077);
    try {
      clearEndpoint(path);
      server.bindAsync(`unix://${path}`, grpc.ServerCredentials.createInsecure(), (error) => {
        process.umask(0o022);
        return error ? fail(error) : resume(Effect.void);
      });
    } catch (error) {
      fail(error);
    }
  });

/** Serves until it is interrupted. Volumes stay as they are. */
export const runDriver = Effect.fnUntraced(function* (endpoint: string, nodeId: string) {
  yield* requirePrivileges;
  const volumes = new Volumes();
  const fork = Effect.runForkWith(yield* Effect.context());
  // No step waits for anything, but Effect's scheduler could still switch between two.
  const alone = (yield* Semaphore.make(1)).withPermit;
  const survive = (defect: unknown): Effect.Effect<void> =>
    Effect.logError("This is a bug in memfsd.", Cause.die(defect));

  const handlers = Object.entries(methodsOf(volumes, nodeId, endpoint)).map(([method, run]) => {
    const handler: grpc.handleUnaryCall<never, object> = ({ request }, reply) =>
      void fork(
        alone(Effect.suspend(() => run(request))).pipe(
          Effect.match({
            onSuccess: (value) => reply(null, value),
            onFailure: ({ status, message }) => reply({ code: grpc.status[status], details: message }),
          }),
          Effect.catchDefect((defect) =>
            Effect.map(survive(defect), () => reply({ code: grpc.status.INTERNAL, details: String(defect) })),
          ),
        ),
      );
    return [method, handler];
  });
  const server = new grpc.Server();
  server.addService(SERVICE, Object.fromEntries(handlers));

  // The socket comes first: if another driver is running, its volumes must be left to it.
  yield* alone(Effect.andThen(listen(server, endpoint), volumes.adopt));
  yield* Effect.addFinalizer(() => Effect.sync(() => attempt(() => rmSync(endpoint))));
  yield* Effect.logInfo(`Serving CSI on ${endpoint}.`);
  yield* Effect.repeat(Effect.catchDefect(alone(volumes.turn), survive), Schedule.spaced(TURN_INTERVAL_MS));
}, Effect.scoped);
