/** A host's end of its channel. It uses no event loop, so that the host can wait for everything in one poll(2). */
import { errnos } from "../../../ffi/errno.ts";
import { read, setBlocking, write } from "../../../ffi/io.ts";
import { CHANNEL_FD } from "../../support/entry-points.ts";
import type { FromHost, ToHost } from "./messages.ts";

export class CommandLink {
  readonly #buffer = Buffer.alloc(65536);
  #unread = Buffer.alloc(0);

  constructor() {
    setBlocking(CHANNEL_FD);
  }

  /** Whether a message has been read already, so that the channel would not show it. */
  get hasMessage(): boolean {
    return this.#unread.includes("\n");
  }

  /** Waits for the next message. Undefined once the command has gone. */
  receive(): ToHost | undefined {
    while (!this.hasMessage) {
      const length = read(CHANNEL_FD, this.#buffer);
      if (length === -errnos.EINTR) continue;
      if (length <= 0) return undefined;
      this.#unread = Buffer.concat([this.#unread, this.#buffer.subarray(0, length)]);
    }
    const end = this.#unread.indexOf("\n");
    const line = this.#unread.toString("utf8", 0, end);
    this.#unread = this.#unread.subarray(end + 1);
    return JSON.parse(line);
  }

  /** Does nothing if the command has gone. */
  send(message: FromHost): void {
    let rest = Buffer.from(`${JSON.stringify(message)}\n`);
    while (rest.length > 0) {
      const length = write(CHANNEL_FD, rest);
      if (length === -errnos.EINTR) continue;
      if (length < 0) return;
      rest = rest.subarray(length);
    }
  }
}
