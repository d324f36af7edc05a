/**
 * What a pod still holds of all that its volume was granted. The kernel charges a mount and an open file to whoever made
 * them, which is the driver, for as long as anyone has a descriptor. A sidecar that crashes leaves nothing held.
 */
import { readFileSync, statSync } from "node:fs";
import * as Effect from "effect/Effect";
import { epollAdd, epollCreate } from "../../ffi/epoll.ts";
import { close } from "../../ffi/io.ts";
import { type Refusal, systemCall } from "./refusal.ts";

/**
 * A FUSE filesystem has an entry in sysfs until its last user has gone, even after it is detached. Another filesystem
 * may then get its device number, but not that entry's inode number.
 */
const identityOf = (device: string): bigint | undefined =>
  statSync(`/sys/class/bdi/${device}`, { bigint: true, throwIfNoEntry: false })?.ino;

export class Grants {
  #mounts: Array<{ readonly device: string; readonly identity: bigint }> = [];
  /** An epoll set does not keep a file open, and lists it until every process has closed it. */
  #files: number | undefined;

  readonly add = Effect.fnUntraced(
    { self: this as Grants },
    function* (device: string, fds: ReadonlyArray<number>): Effect.fn.Return<void, Refusal> {
      const identity = identityOf(device);
      if (identity !== undefined) this.#mounts.push({ device, identity });
      const files = this.#files ?? (yield* systemCall("keep track of descriptors", epollCreate));
      this.#files = files;
      for (const fd of fds) yield* systemCall("keep track of a descriptor", () => epollAdd(files, fd));
    },
  );

  /** How many mounts have not been freed, or how many files if those are more. A grant has two files. */
  countHeld(): number {
    this.#mounts = this.#mounts.filter(({ device, identity }) => identityOf(device) === identity);
    return Math.max(this.#mounts.length, this.#countOpenFiles());
  }

  close(): void {
    if (this.#files !== undefined) close(this.#files);
  }

  #countOpenFiles(): number {
    if (this.#files === undefined) return 0;
    return readFileSync(`/proc/self/fdinfo/${this.#files}`, "latin1").match(/^tfd:/gm)?.length ?? 0;
  }
}
