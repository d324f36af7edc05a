import { check, errnos } from "../../ffi/errno.ts";
import { close, pread, read, setNonBlocking, write } from "../../ffi/io.ts";
import type { FileSpan } from "../protocol/wire.ts";
import { Notifier } from "./notifier.ts";
import { Splicer } from "./splicer.ts";

const TRY_AGAIN: ReadonlySet<number> = new Set([-errnos.EINTR, -errnos.ENOENT]);
const UNMOUNTED: ReadonlySet<number> = new Set([-errnos.ENODEV, -errnos.ECONNABORTED]);

/** Where a request's id lies, in its own header and in that of its reply. The latter ends there. */
const ID_START = 8;
const HEADER_END = 16;

/** A reply of EIO to the same request as `reply`. */
const refusalOf = (reply: Uint8Array): Uint8Array => {
  const refusal = Buffer.from(reply.subarray(0, HEADER_END));
  refusal.writeUInt32LE(HEADER_END, 0);
  refusal.writeInt32LE(-errnos.EIO, 4);
  return refusal;
};

/** Why the connection ended. Only an abort through /sys/fs/fuse/connections is reported as one. */
export type Ending = "unmounted" | "aborted";

/** The descriptor of a mounted /dev/fuse. */
export class Device {
  readonly fd: number;
  readonly notifier: Omit<Notifier, "close">;
  readonly #notifier: Notifier;
  #lastMessage: Uint8Array = new Uint8Array(HEADER_END);
  #splicer: Splicer | undefined = undefined;

  constructor(fd: number) {
    this.fd = fd;
    this.notifier = this.#notifier = new Notifier(fd, () => this.#lastMessage.subarray(ID_START, HEADER_END));
    check("fcntl", setNonBlocking(fd));
  }

  /**
   * Reads the next message without blocking, and returns its length. A failure of this read is the only way in which
   * the kernel reports an unmount.
   */
  receive(into: Uint8Array): number | "empty" | Ending {
    for (;;) {
      const result = read(this.fd, into);
      if (result > 0) {
        this.#lastMessage = into;
        return result;
      }
      if (result === -errnos.EAGAIN) return "empty";
      if (result === -errnos.ECONNABORTED) return "aborted";
      if (result === 0 || UNMOUNTED.has(result)) return "unmounted";
      if (!TRY_AGAIN.has(result)) check("reading /dev/fuse", result);
    }
  }

  /**
   * Writes a reply. Returns an errno if the kernel rejected it. It is not an error if the kernel no longer waits for
   * this request (ENOENT), or if the mount is gone.
   */
  reply(message: Uint8Array, length: number, trailer?: FileSpan): number | undefined {
    // The daemon is about to exit. An answer that relied on a skipped notification would be wrong.
    if (this.notifier.hasSkipped) return void write(this.fd, refusalOf(message));
    const result =
      trailer === undefined ? write(this.fd, message, length) : this.#writeWithTrailer(message, length, trailer);
    return result >= 0 || result === -errnos.ENOENT || UNMOUNTED.has(result) ? undefined : -result;
  }

  /** For a connection that has ended, with no request unfinished. False if a notification still uses the device. */
  close(): boolean {
    if (!this.#notifier.close()) return false;
    this.#splicer?.close();
    close(this.fd);
    return true;
  }

  #writeWithTrailer(message: Uint8Array, length: number, trailer: FileSpan): number {
    this.#splicer ??= new Splicer();
    const spliced = this.#splicer.send(this.fd, message, length, trailer);
    if (spliced !== undefined) return spliced;
    check("pread", pread(trailer.fd, message.subarray(length, length + trailer.length), trailer.offset));
    return write(this.fd, message, length + trailer.length);
  }
}
