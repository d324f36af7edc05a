/** `--csi`: the sidecar's side of `handover.ts`. It needs no privilege, and no /dev/fuse of its own. */
import { basename, dirname, resolve } from "node:path";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { O_PATH } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { close, open, read, write } from "../../ffi/io.ts";
import { connectTo, receiveDescriptor } from "../../ffi/sockets.ts";
import { attempt } from "../support/attempts.ts";
import { mountTable, ownerOf } from "../support/mount-table.ts";
import { ANSWER_LENGTH, type Answer, MOUNTPOINT_NAME, REQUEST, SOCKET_NAME } from "./handover.ts";
import type { Connection } from "./mount.ts";
import { isAboutAccessTimes, type KernelOptions } from "./mount-flags.ts";
import type { Obstacle } from "./obstacles.ts";

/** How long to wait for an answer, and how long to keep trying, as while the driver restarts. */
const ANSWER_TIMEOUT_MS = 5000;
const HANDOVER_TIMEOUT_MS = 10_000;

type HandoverFailure = Obstacle & { readonly isTemporary?: boolean };

const NOT_A_VOLUME: Obstacle = {
  reason: `with --csi it must be the directory ${MOUNTPOINT_NAME} in a volume of the CSI driver`,
  remedy: `Give the pod a csi volume of the driver memfsd.csi, and name VOLUME/${MOUNTPOINT_NAME}.`,
};

const NO_ANSWER: HandoverFailure = {
  reason: "the CSI driver does not answer",
  remedy: "See whether its pod is running on this node.",
  isTemporary: true,
};

const NOT_PROPAGATED: Obstacle = {
  reason: "the CSI driver has mounted it, but the mount does not show in this container",
  remedy: "Set mountPropagation: HostToContainer on this volume mount, and Bidirectional in the driver.",
};

const OTHER_USERS: Obstacle = {
  reason: "this pod has a user namespace of its own, in which the CSI driver's mount would show the wrong owners",
  remedy: "Remove hostUsers: false from the pod.",
};

/** Repeats a call that does not block until it gives a value. */
const awaited = <A>(call: () => A | undefined): Effect.Effect<A, HandoverFailure> =>
  Effect.suspend(() => Effect.fromNullishOr(call())).pipe(
    Effect.retry(Schedule.spaced(5)),
    Effect.timeout(ANSWER_TIMEOUT_MS),
    Effect.mapError(() => NO_ANSWER),
  );

/** The socket's path can be too long for an address, so it goes through a descriptor of the volume. */
const connectToDriver = (volume: string): Effect.Effect<number, HandoverFailure> =>
  Effect.suspend(() => {
    const directory = open(volume, O_PATH);
    const socket = directory < 0 ? directory : connectTo(`/proc/self/fd/${directory}/${SOCKET_NAME}`);
    close(directory);
    if (socket >= 0) return Effect.succeed(socket);
    if (socket === -errnos.ECONNREFUSED || socket === -errnos.EAGAIN) return Effect.fail(NO_ANSWER);
    const isMissing = socket === -errnos.ENOENT || socket === -errnos.ENOTDIR;
    return Effect.fail(isMissing ? NOT_A_VOLUME : { reason: `the driver's socket gives: ${describeErrno(-socket)}` });
  });

const ask = Effect.fnUntraced(function* (volume: string) {
  const socket = yield* Effect.acquireRelease(connectToDriver(volume), (socket) => Effect.sync(() => close(socket)));
  write(socket, Buffer.from(REQUEST));
  const bytes = Buffer.alloc(ANSWER_LENGTH);
  yield* awaited(() => (read(socket, bytes) === -errnos.EAGAIN ? undefined : true));
  const answer = attempt((): Answer => JSON.parse(bytes.toString()));
  if (answer === undefined) return yield* Effect.fail(NO_ANSWER);
  if ("error" in answer) {
    return yield* Effect.fail<HandoverFailure>({
      reason: `the CSI driver says: ${answer.error}`,
      isTemporary: answer.isTemporary,
    });
  }
  const fd = yield* awaited(() => receiveDescriptor(socket));
  // The lock stays open for as long as this process lives.
  yield* Effect.tapError(
    awaited(() => receiveDescriptor(socket)),
    () => Effect.sync(() => close(fd)),
  );
  return { fd, device: answer.device };
}, Effect.scoped);

const connectionOf = (fd: number, device: string): Effect.Effect<Connection, Obstacle> => {
  const mount = mountTable().find((mount) => mount.device === device);
  if (mount === undefined) return Effect.fail(NOT_PROPAGATED);
  // The mount's owner is our own user, as the driver's namespace numbers it. Every id on the wire is numbered so.
  if (ownerOf(mount) !== process.geteuid?.()) return Effect.fail(OTHER_USERS);
  return Effect.succeed({ fd, device, mount: undefined });
};

/** Checks a mountpoint and the options, and returns the step that asks the driver for the mount. */
export const planHandover = (
  given: string,
  { flags }: KernelOptions,
): Effect.Effect<Effect.Effect<Connection, Obstacle>, Obstacle> => {
  const path = resolve(given);
  if (basename(path) !== MOUNTPOINT_NAME) return Effect.fail(NOT_A_VOLUME);
  const unwanted = flags.find((flag) => flag !== "nosuid" && flag !== "nodev" && !isAboutAccessTimes(flag));
  const chosen = unwanted ?? (["suid", "dev"] as const).find((flag) => !flags.includes(`no${flag}`));
  if (chosen !== undefined) {
    return Effect.fail({ reason: `the CSI driver chooses the kernel's options, so -o ${chosen} cannot go with --csi` });
  }
  const handover = Effect.retry(ask(dirname(path)), {
    schedule: Schedule.spaced(100).pipe(Schedule.upTo({ duration: HANDOVER_TIMEOUT_MS })),
    while: ({ isTemporary }: HandoverFailure) => isTemporary === true,
  });
  return Effect.succeed(Effect.flatMap(handover, ({ fd, device }) => connectionOf(fd, device)));
};
