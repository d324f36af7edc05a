/** Getting a FUSE connection for a directory: by mount(2) where that is allowed, and otherwise through the helper. */
import { statSync } from "node:fs";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { O_RDWR } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { close, open } from "../../ffi/io.ts";
import { mount as mountCall } from "../../ffi/mount.ts";
import { Problem } from "../problem.ts";
import { mountByHelper } from "./fusermount.ts";
import { flagBits, fuseOptions, type KernelOptions } from "./mount-flags.ts";
import { locate, MEMFSD_TYPE, type Mount, mountTable } from "./mount-table.ts";
import { deviceObstacle, helperObstacle, type Obstacle } from "./obstacles.ts";

export interface Connection {
  readonly fd: number;
  readonly mount: Mount | undefined;
}

const unreachable = (errno: number): Obstacle =>
  errno === errnos.ENOENT
    ? { reason: "the directory does not exist", remedy: "Create it first, with mkdir -p." }
    : { reason: describeErrno(errno) };

/** The directory's real path. */
const checkMountpoint = Effect.fnUntraced(function* (given: string): Effect.fn.Return<string, Obstacle> {
  const { path } = yield* Effect.fromResult(Result.mapError(locate(given), unreachable));
  const stats = yield* Effect.try({
    try: () => statSync(path),
    catch: (error) => unreachable(Math.abs((error as NodeJS.ErrnoException).errno ?? errnos.EIO)),
  });
  if (!stats.isDirectory()) return yield* Effect.fail({ reason: "it is not a directory" });
  return path;
});

const connect = Effect.fnUntraced(function* (path: string, options: KernelOptions): Effect.fn.Return<number, Obstacle> {
  const fd = open("/dev/fuse", O_RDWR);
  if (fd < 0) return yield* Effect.fail(deviceObstacle(-fd));
  const owner = [`user_id=${process.getuid?.()}`, `group_id=${process.getgid?.()}`];
  const data = [`fd=${fd}`, "rootmode=40000", ...owner, ...fuseOptions(options)].join(",");
  const errno = -mountCall("memfsd", path, MEMFSD_TYPE, flagBits(options), data);
  if (errno === 0) return fd;
  close(fd);
  if (errno !== errnos.EPERM && errno !== errnos.EACCES) return yield* Effect.fail({ reason: describeErrno(errno) });
  return yield* Effect.mapError(mountByHelper(path, options), helperObstacle);
});

export const cannotMount = (given: string, { reason, remedy }: Obstacle): Problem =>
  new Problem({ message: `cannot mount ${given}: ${reason}.`, remedy });

/** Mounts. Whatever touches the directory from here on waits until the connection is served. */
export const mount = Effect.fnUntraced(
  function* (given: string, options: KernelOptions): Effect.fn.Return<Connection, Obstacle> {
    const path = yield* checkMountpoint(given);
    const fd = yield* connect(path, options);
    return { fd, mount: mountTable().findLast((mount) => mount.path === path && mount.type === MEMFSD_TYPE) };
  },
  (mounting, given) => Effect.mapError(mounting, (obstacle) => cannotMount(given, obstacle)),
);
