import { createHash } from "node:crypto";
import { lstatSync, mkdirSync, realpathSync, rmdirSync, unlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import * as Effect from "effect/Effect";
import { MNT_DETACH, MS_NODEV, MS_NOEXEC, MS_NOSUID, UMOUNT_NOFOLLOW } from "../../ffi/constants.ts";
import { close, mkfifo } from "../../ffi/io.ts";
import { mount, umount } from "../../ffi/mount.ts";
import { isVolume, MOUNTPOINT_NAME } from "../mount/handover.ts";
import { attempt } from "../support/attempts.ts";
import { type Mount, mountTable } from "../support/mount-table.ts";
import { describeError } from "../support/plain-problem.ts";
import { HandoverSocket } from "./handover-socket.ts";
import { Refusal, systemCall } from "./refusal.ts";
import { detachScratch, lockPathOf, openDirectory, pathIn, type Volume } from "./scratch.ts";

/** Room for the root, the socket and the mountpoint, and next to nothing else. */
const TMPFS_OPTIONS = "size=4k,nr_inodes=8,mode=755";

const hashOf = (id: string): string => createHash("sha256").update(id).digest("hex").slice(0, 32);

/** A volume's tmpfs says in its source what it is, so the mount table is all that a restarted driver needs. */
const sourceOf = (id: string, isReadOnly: boolean): string => `memfsd-csi-${hashOf(id)}-${isReadOnly ? "ro" : "rw"}`;
const hasId = (mount: Mount, id: string): boolean => isVolume(mount) && mount.source.includes(hashOf(id));

const mountedOn = (path: string): Mount | undefined => mountTable().findLast((mount) => mount.path === path);

/** The path as the mount table has it. Undefined if its directory does not exist. */
const canonical = (target: string): string | undefined =>
  attempt(() => join(realpathSync(dirname(target)), basename(target)));

const tried = (action: string, call: () => void): Effect.Effect<void, Refusal> =>
  Effect.try({
    try: call,
    catch: (error) =>
      new Refusal({ status: "FAILED_PRECONDITION", message: `cannot ${action}: ${describeError(error)}` }),
  });

const typeOf = (path: string) => lstatSync(path, { throwIfNoEntry: false });

/** The caller closes its `root`. */
const openVolume = (mount: Mount): Effect.Effect<Volume, Refusal> =>
  Effect.map(
    systemCall(`open ${mount.path}`, () => openDirectory(mount.path)),
    (root) => ({ mount, root, isReadOnly: mount.source.endsWith("-ro") }),
  );

/** The volumes of this node. No method waits for a pod, and each can be repeated. */
export class Volumes {
  /** By target path. */
  readonly #sockets = new Map<string, HandoverSocket>();

  /** Serves the volumes that an earlier driver has published. */
  readonly adopt: Effect.Effect<void> = Effect.suspend(() => {
    // A volume shows more than once where the kubelet's directory does. The first is the kubelet's own.
    const byDevice = Map.groupBy(mountTable().filter(isVolume), ({ device }) => device);
    const hasLock = ({ path }: Mount): boolean => attempt(() => typeOf(lockPathOf(path))?.isFIFO()) === true;
    const mounts = [...byDevice.values()].flatMap((all) => all.find(hasLock) ?? []);
    return Effect.forEach(
      mounts,
      (mount) => Effect.catch(this.#serve(mount), ({ message }) => Effect.logWarning(`${mount.path}: ${message}.`)),
      { discard: true },
    );
  });

  /** Gives every volume's socket a turn. */
  readonly turn: Effect.Effect<void> = Effect.suspend(() =>
    Effect.forEach([...this.#sockets.values()], (socket) => socket.turn(), { discard: true }),
  );

  readonly publish = Effect.fnUntraced(
    { self: this as Volumes },
    function* (id: string, target: string, isReadOnly: boolean) {
      const refusal = (status: Refusal["status"], message: string): Refusal => new Refusal({ status, message });
      const path = canonical(target);
      if (path === undefined) return yield* refusal("FAILED_PRECONDITION", `${dirname(target)} does not exist`);
      const source = sourceOf(id, isReadOnly);
      const existing = mountedOn(path);
      if (existing !== undefined) {
        if (existing.source === source) return yield* this.#serve(existing);
        const what = hasId(existing, id) ? "this volume with another value of readonly" : "something else";
        return yield* refusal("ALREADY_EXISTS", `${what} is mounted on ${target}`);
      }
      const elsewhere = this.#sockets.values().find(({ volume }) => hasId(volume.mount, id))?.volume.mount.path;
      if (elsewhere !== undefined && elsewhere !== path && mountedOn(elsewhere) !== undefined) {
        return yield* refusal("FAILED_PRECONDITION", `the volume is published on ${elsewhere} already`);
      }
      if (attempt(() => typeOf(path))?.isDirectory() === false) {
        return yield* refusal("INVALID_ARGUMENT", `${target} is not a directory`);
      }
      this.#forget(path);
      yield* Effect.tapError(this.#create(path, source), () => Effect.ignore(this.unpublish(id, target)));
      yield* Effect.logInfo(`Published ${id} on ${path}.`);
    },
  );

  /** Works whatever state the sidecar is in, since the mount is aborted before it is detached. */
  readonly unpublish = Effect.fnUntraced({ self: this as Volumes }, function* (id: string, target: string) {
    const path = canonical(target);
    if (path === undefined) return;
    const existing = mountedOn(path);
    if (existing !== undefined && !hasId(existing, id)) {
      return yield* new Refusal({
        status: "NOT_FOUND",
        message: `what is mounted on ${target} is not the volume ${id}`,
      });
    }
    this.#forget(path);
    if (existing !== undefined) {
      const volume = yield* openVolume(existing);
      yield* Effect.ignore(detachScratch(volume));
      close(volume.root);
      yield* systemCall(`unmount ${target}`, () => umount(path, UMOUNT_NOFOLLOW | MNT_DETACH));
      yield* Effect.logInfo(`Unpublished ${id} from ${path}.`);
    }
    yield* tried(`remove ${target}`, () => {
      if (typeOf(lockPathOf(path))?.isFIFO()) unlinkSync(lockPathOf(path));
      if (typeOf(path)?.isDirectory()) rmdirSync(path);
    });
  });

  readonly #create = Effect.fnUntraced({ self: this as Volumes }, function* (path: string, source: string) {
    yield* tried(`create ${path}`, () => void mkdirSync(path, { recursive: true, mode: 0o750 }));
    const lock = lockPathOf(path);
    if (!attempt(() => typeOf(lock)?.isFIFO())) yield* systemCall(`create ${lock}`, () => mkfifo(lock, 0o600));
    yield* systemCall(`mount on ${path}`, () =>
      mount(source, path, "tmpfs", MS_NOSUID | MS_NODEV | MS_NOEXEC, TMPFS_OPTIONS),
    );
    yield* this.#serve(mountedOn(path) as Mount);
  });

  /** Completes a volume, which a killed driver may have left half made, and listens in it. */
  readonly #serve = Effect.fnUntraced({ self: this as Volumes }, function* (mount: Mount) {
    if (this.#sockets.get(mount.path)?.volume.mount.device === mount.device) return;
    this.#forget(mount.path);
    const volume = yield* openVolume(mount);
    // Nobody may write to it, so that a program that starts before the mount fails, and does not write underneath.
    attempt(() => mkdirSync(pathIn(volume.root, MOUNTPOINT_NAME), 0o555));
    const socket = yield* Effect.tapError(HandoverSocket.open(volume), () => Effect.sync(() => close(volume.root)));
    this.#sockets.set(mount.path, socket);
  });

  #forget(path: string): void {
    const socket = this.#sockets.get(path);
    if (socket === undefined) return;
    this.#sockets.delete(path);
    socket.close();
    close(socket.volume.root);
  }
}
