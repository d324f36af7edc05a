import { close, pipe, read, splice, write } from "../../ffi/io.ts";
import { MAX_SPLICE, PIPE_SIZE } from "../protocol/pipe-limits.ts";
import type { FileSpan } from "../protocol/wire.ts";

/** Moves a reply from a file to the device through a pipe, which holds pages by reference and so saves a copy. */
export class Splicer {
  readonly #pipe = pipe(PIPE_SIZE);

  /** The result of the write to `device`, or undefined if nothing was sent. `scratch` holds the header. */
  send(
    device: number,
    scratch: Uint8Array,
    headerLength: number,
    { fd, offset, length }: FileSpan,
  ): number | undefined {
    if (this.#pipe === undefined || length > MAX_SPLICE) return undefined;
    const { readEnd, writeEnd } = this.#pipe;
    const isWhole =
      write(writeEnd, scratch, headerLength) === headerLength && splice(fd, offset, writeEnd, length) === length;
    const result = isWhole ? splice(readEnd, undefined, device, headerLength + length) : undefined;
    // What a failure leaves in the pipe would become the start of the next reply.
    if (result !== headerLength + length) while (read(readEnd, scratch.subarray(headerLength)) > 0);
    return result;
  }

  close(): void {
    if (this.#pipe !== undefined) [this.#pipe.readEnd, this.#pipe.writeEnd].forEach(close);
  }
}
