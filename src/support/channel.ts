/** Reading from another of our processes, by lines or by bytes. Both ends of a helper's channel use this. */
import { connect, type Socket } from "node:net";
import { ignore } from "./attempts.ts";
import { CHANNEL_FD } from "./entry-points.ts";
import { Inbox } from "./inbox.ts";

/** It allows one read at a time. A read that nobody awaits any more still takes what comes next. */
export class Channel {
  readonly socket: Socket;
  /** Undefined marks the end. */
  readonly #pieces = new Inbox<Buffer | undefined>();

  /** A helper's own end. The other end sees it close when this process has gone, and no sooner. */
  static toStarter(): Channel {
    return new Channel(connect({ fd: CHANNEL_FD } as never));
  }

  constructor(socket: Socket) {
    this.socket = socket
      .on("data", (piece: Buffer) => this.#pieces.put(piece))
      .on("error", ignore)
      .on("close", () => this.#pieces.put(undefined));
  }

  /** At least one byte, and at most `most`. Undefined at the end. */
  async nextBytes(most = Number.POSITIVE_INFINITY): Promise<Buffer | undefined> {
    const piece = await this.#pieces.next();
    if (piece === undefined || piece.length > most) this.#pieces.putBack(piece?.subarray(most));
    return piece?.subarray(0, most);
  }

  /** Without its newline, which the last line may lack. Undefined at the end. */
  async nextLine(): Promise<string | undefined> {
    const pieces: Array<Buffer> = [];
    for (let piece = await this.nextBytes(); piece !== undefined; piece = await this.nextBytes()) {
      const end = piece.indexOf("\n");
      pieces.push(end < 0 ? piece : piece.subarray(0, end));
      if (end < 0) continue;
      if (end + 1 < piece.length) this.#pieces.putBack(piece.subarray(end + 1));
      break;
    }
    return pieces.length === 0 ? undefined : Buffer.concat(pieces).toString();
  }

  /** Resolves at the end. */
  async forEachLine(take: (line: string) => unknown): Promise<void> {
    for (let line = await this.nextLine(); line !== undefined; line = await this.nextLine()) await take(line);
  }
}
