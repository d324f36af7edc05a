/**
 * The FUSE mount in a volume. The pod may be root and may have rearranged the volume, and its sidecar may never answer.
 * So nothing here follows a symbolic link, and nothing sends a request to that mount.
 */
import { constants } from "node:fs";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { MNT_DETACH, MNT_FORCE, O_NONBLOCK, O_PATH, O_RDONLY, O_RDWR, UMOUNT_NOFOLLOW } from "../../ffi/constants.ts";
import { errnos } from "../../ffi/errno.ts";
import { close, open, tryLock } from "../../ffi/io.ts";
import { umount } from "../../ffi/mount.ts";
import { MOUNTPOINT_NAME } from "../mount/handover.ts";
import { mountDevice } from "../mount/mount.ts";
import { mountIdOf } from "../support/locate.ts";
import { type Mount, mountTable } from "../support/mount-table.ts";
import { Refusal, systemCall } from "./refusal.ts";

/** A published volume: a tiny tmpfs on the kubelet's target path. */
export interface Volume {
  readonly mount: Mount;
  /** An O_PATH descriptor of its root. */
  readonly root: number;
  readonly isReadOnly: boolean;
}

/**
 * A FIFO beside the volume, out of the pod's reach. A sidecar holds a flock(2) on it, which the kernel releases when the
 * sidecar dies. That tells a live mount from a dead one without asking it, and it outlasts a restart of the driver.
 */
export const lockPathOf = (target: string): string => `${target}.lock`;

export const pathIn = (directory: number, name: string): string => `/proc/self/fd/${directory}/${name}`;

export const openDirectory = (path: string): number =>
  open(path, O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW);

const mountsIn = ({ mount }: Volume): ReadonlyArray<Mount> =>
  mountTable().filter(({ parentId }) => parentId === mount.id);

const opened = (action: string, call: () => number): Effect.Effect<number, Refusal, Scope.Scope> =>
  Effect.acquireRelease(systemCall(action, call), (fd) => Effect.sync(() => close(fd)));

/** Opens a directory of the volume itself, and not one that is mounted in it. */
const openOwn = Effect.fnUntraced(function* (volume: Volume, parent: number, name: string) {
  const fd = yield* opened(`open the volume's directory ${MOUNTPOINT_NAME}`, () => openDirectory(pathIn(parent, name)));
  if (mountIdOf(fd) === volume.mount.id) return fd;
  return yield* new Refusal({ status: "FAILED_PRECONDITION", message: "something else is mounted in the volume" });
});

/** Aborts and detaches what is mounted in a volume, wherever the pod has moved it. After the abort nothing can block. */
export const detachScratch = (volume: Volume): Effect.Effect<void, Refusal> =>
  Effect.suspend(() =>
    Effect.forEach(
      mountsIn(volume),
      Effect.fnUntraced(function* ({ path }) {
        const names = path.slice(volume.mount.path.length + 1).split("/");
        let parent = volume.root;
        for (const name of names.slice(0, -1)) parent = yield* openOwn(volume, parent, name);
        const flags = UMOUNT_NOFOLLOW | MNT_DETACH | MNT_FORCE;
        yield* systemCall("detach the last mount", () => umount(pathIn(parent, names.at(-1) ?? ""), flags));
      }, Effect.scoped),
      { discard: true },
    ),
  );

/** Takes the volume's lock. Undefined if a sidecar has it. */
export const lockVolume = Effect.fnUntraced(function* ({ mount }: Volume) {
  const lock = yield* opened("open the volume's lock", () => open(lockPathOf(mount.path), O_RDONLY | O_NONBLOCK));
  const result = tryLock(lock);
  return result === -errnos.EAGAIN
    ? undefined
    : yield* Effect.as(
        systemCall("lock the volume", () => result),
        lock,
      );
});

/** Mounts in place of a dead mount, if there is one. The caller holds the volume's lock. */
export const mountScratch = Effect.fnUntraced(function* (volume: Volume, owner: { uid: number; gid: number }) {
  yield* detachScratch(volume);
  const mountpoint = yield* openOwn(volume, volume.root, MOUNTPOINT_NAME);
  const fuse = yield* opened("open /dev/fuse", () => open("/dev/fuse", O_RDWR));
  const flags = ["nosuid", "nodev", ...(volume.isReadOnly ? (["ro"] as const) : [])] as const;
  const options = { source: "memfsd", flags, allowOther: true };
  yield* systemCall("mount", () => -mountDevice(fuse, `/proc/self/fd/${mountpoint}`, options, owner));
  const [mounted] = mountsIn(volume);
  if (mounted !== undefined) return { fuse, device: mounted.device };
  return yield* new Refusal({ status: "FAILED_PRECONDITION", message: "the mountpoint has been removed" });
});
