/** Mounts a directory and returns its FUSE connection: by mount(2) if permitted, and otherwise through fusermount3. */
import * as Effect from "effect/Effect";
import { MS_REMOUNT, O_RDWR } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { close, open } from "../../ffi/io.ts";
import { mount as mountCall } from "../../ffi/mount.ts";
import { MEMFSD_TYPE, type Mount, mountTable } from "../support/mount-table.ts";
import { cannot, Problem } from "../support/problem.ts";
import { mountByHelper } from "./fusermount.ts";
import { flagBits, fuseOptions, type KernelOptions } from "./mount-flags.ts";
import { deviceObstacle, helperObstacle, type Obstacle } from "./obstacles.ts";

export interface Connection {
  readonly fd: number;
  /** The mount's device number as `major:minor`. Undefined if it cannot be determined. */
  readonly device: string | undefined;
  /** Undefined for an inherited connection, which the process that mounted it must unmount. */
  readonly mount: Mount | undefined;
}

/** mount(2) for an open /dev/fuse. Returns 0 or an errno. */
export const mountDevice = (
  fd: number,
  path: string,
  options: KernelOptions,
  owner: { uid: number; gid: number },
): number => {
  const data = [`fd=${fd}`, "rootmode=40000", `user_id=${owner.uid}`, `group_id=${owner.gid}`, ...fuseOptions(options)];
  return -mountCall(options.source, path, MEMFSD_TYPE, flagBits(options), data.join(","));
};

const connect = Effect.fnUntraced(function* (path: string, options: KernelOptions): Effect.fn.Return<number, Obstacle> {
  const fd = open("/dev/fuse", O_RDWR);
  if (fd < 0) return yield* Effect.fail(deviceObstacle(-fd));
  const errno = mountDevice(fd, path, options, { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 });
  if (errno === 0) return fd;
  close(fd);
  if (errno !== errnos.EPERM && errno !== errnos.EACCES) return yield* Effect.fail({ reason: describeErrno(errno) });
  return yield* Effect.mapError(mountByHelper(path, options), helperObstacle);
});

export const cannotMount = (given: string, { reason, ...rest }: Obstacle): Problem =>
  new Problem({ ...rest, code: "MEMFSD_CANNOT_MOUNT", message: `cannot mount ${given}: ${reason}.` });

/** Mounts. From then on, any access to the directory blocks until the daemon starts serving the connection. */
export const mount = (path: string, options: KernelOptions): Effect.Effect<Connection, Obstacle> =>
  Effect.map(connect(path, options), (fd) => {
    const own = mountTable().findLast((mount) => mount.path === path && mount.type === MEMFSD_TYPE);
    return { fd, device: own?.device, mount: own };
  });

/** Changes the flags of a mount. Requires CAP_SYS_ADMIN. */
export const remount = ({ path }: Mount, options: KernelOptions): Effect.Effect<void, Problem> => {
  const errno = -mountCall("", path, "", MS_REMOUNT | flagBits(options), "");
  return errno === 0 ? Effect.void : cannot(`remount ${path}`, describeErrno(errno));
};
