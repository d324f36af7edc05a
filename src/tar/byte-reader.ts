import { ArchiveError } from "./archive-error.ts";

export const truncated = (): ArchiveError => new ArchiveError("the archive is truncated");

/**
 * Reads a given number of bytes from a stream of chunks of any size. Results may be views into the chunks, not copies,
 * so the source must not reuse its buffers.
 */
export class ByteReader {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #chunk: Buffer = Buffer.alloc(0);
  #position = 0;

  constructor(chunks: AsyncIterable<Uint8Array>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** How many bytes have been read. */
  get position(): number {
    return this.#position;
  }

  /** Reads at most `limit` bytes, from one chunk. An empty result means the end of the input. */
  async some(limit: number): Promise<Buffer> {
    while (this.#chunk.length === 0) {
      const { done, value } = await this.#chunks.next();
      if (done) break;
      this.#chunk = Buffer.from(value.buffer, value.byteOffset, value.length);
    }
    const part = this.#chunk.subarray(0, Math.min(limit, this.#chunk.length));
    this.#chunk = this.#chunk.subarray(part.length);
    this.#position += part.length;
    return part;
  }

  /** Like `some`, but throws at the end of the input. */
  async more(limit: number): Promise<Buffer> {
    const part = await this.some(limit);
    if (part.length === 0) throw truncated();
    return part;
  }

  /** Reads `length` bytes, or fewer if the input ends first. */
  async upTo(length: number): Promise<Buffer> {
    let part = await this.some(length);
    if (part.length === length) return part;
    const whole = Buffer.alloc(length);
    let filled = 0;
    for (; part.length > 0; part = await this.some(length - filled)) {
      filled += part.copy(whole, filled);
      if (filled === length) break;
    }
    return whole.subarray(0, filled);
  }

  async exactly(length: number): Promise<Buffer> {
    const bytes = await this.upTo(length);
    if (bytes.length < length) throw truncated();
    return bytes;
  }

  /** Like `upTo`, but does not consume the bytes. */
  async peek(length: number): Promise<Buffer> {
    const bytes = await this.upTo(length);
    this.#chunk = Buffer.concat([bytes, this.#chunk]);
    this.#position -= bytes.length;
    return bytes;
  }

  async skip(length: bigint): Promise<void> {
    for (let left = length; left > 0n; ) left -= BigInt((await this.more(Number(left))).length);
  }

  /** Yields the rest of the input. */
  async *rest(): AsyncGenerator<Buffer> {
    for (let part = await this.some(Infinity); part.length > 0; part = await this.some(Infinity)) yield part;
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }
}
