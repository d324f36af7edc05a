/** The daemon's end of its channel to the launcher. */
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import { write } from "../../ffi/io.ts";
import { CHANNEL_FD, type Report } from "../control/launch.ts";

export class Channel {
  readonly #unread: Array<Buffer> = [];
  readonly #news = Latch.makeUnsafe(false);
  #isClosed = false;

  // The launcher sees the channel close when this process has gone, and no sooner.
  constructor() {
    const close = (): void => {
      this.#isClosed = true;
      Latch.openUnsafe(this.#news);
    };
    connect({ fd: CHANNEL_FD } as never)
      .on("data", (piece: Buffer) => {
        this.#unread.push(piece);
        Latch.openUnsafe(this.#news);
      })
      .on("error", close)
      .on("close", close);
  }

  report(line: Report): void {
    write(CHANNEL_FD, Buffer.from(`${JSON.stringify(line)}\n`));
  }

  /** Undefined if the launcher goes first. */
  readonly nextLine: Effect.Effect<string | undefined> = Effect.gen({ self: this }, function* () {
    const pieces: Array<Buffer> = [];
    for (let piece = yield* this.#nextPiece(); piece !== undefined; piece = yield* this.#nextPiece()) {
      const end = piece.indexOf("\n");
      pieces.push(end < 0 ? piece : this.#cut(piece, end + 1));
      if (end >= 0) return Buffer.concat(pieces).toString().slice(0, -1);
    }
    return undefined;
  });

  /** Copies the next bytes into a file. False if the launcher goes first. */
  copyTo(fd: number, length: number): Effect.Effect<boolean> {
    return Effect.gen({ self: this }, function* () {
      for (let left = length; left > 0; ) {
        const piece = yield* this.#nextPiece();
        if (piece === undefined) return false;
        writeFileSync(fd, this.#cut(piece, left));
        left -= piece.length;
      }
      return true;
    });
  }

  #nextPiece(): Effect.Effect<Buffer | undefined> {
    return Effect.suspend(() => {
      if (this.#unread.length > 0 || this.#isClosed) return Effect.succeed(this.#unread.shift());
      Latch.closeUnsafe(this.#news);
      return Effect.andThen(this.#news.await, this.#nextPiece());
    });
  }

  /** Returns the start of a piece, and leaves the rest unread. */
  #cut(piece: Buffer, length: number): Buffer {
    if (piece.length > length) this.#unread.unshift(piece.subarray(length));
    return piece.subarray(0, length);
  }
}
