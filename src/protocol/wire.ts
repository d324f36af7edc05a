/** Cursors over one message in each direction. Neither can be led outside its buffer. */
import type { Struct } from "./struct.ts";
import { outHeader } from "./structs.ts";

/** The most that one READ or WRITE carries. */
export const MAX_TRANSFER: number = 1 << 20;

/** The kernel refuses a read buffer without room for the largest write and its headers. */
const BUFFER_SIZE = MAX_TRANSFER + 4096;

export class MalformedMessage extends Error {}

export class Reader {
  /** The minor version that decides the size of structs. */
  minor = 0;
  #memory = new ArrayBuffer(BUFFER_SIZE);
  #buffer = Buffer.from(this.#memory);
  #view = new DataView(this.#memory);
  #at = 0;
  #end = 0;
  #isBorrowed = false;

  /** Where the next message goes. */
  get buffer(): Uint8Array {
    return this.#buffer;
  }

  /** Starts on a message of `length` bytes. */
  begin(length: number): void {
    this.#at = 0;
    this.#end = length;
    this.#isBorrowed = false;
  }

  /** Lets what `borrow` returned outlive this message. */
  detach(): void {
    if (!this.#isBorrowed) return;
    this.#memory = new ArrayBuffer(BUFFER_SIZE);
    this.#buffer = Buffer.from(this.#memory);
    this.#view = new DataView(this.#memory);
  }

  /** Fields that the kernel is too old to send read as zero. */
  struct<Value>(struct: Struct<Value>, minor: number = this.minor): Value {
    const size = struct.sizeAt(minor);
    const at = this.#take(size);
    if (size === struct.size) return struct.read(this.#view, at);
    return struct.read(new DataView(this.#memory.slice(at, at + size).transfer(struct.size)), 0);
  }

  peek<Value>(struct: Struct<Value>): Value {
    const at = this.#at;
    const value = this.struct(struct);
    this.#at = at;
    return value;
  }

  /** Bytes, one in each character. */
  text(length: number): string {
    const at = this.#take(length);
    return this.#buffer.toString("latin1", at, at + length);
  }

  /** The bytes up to the next NUL, as `text` gives them. */
  name(): string {
    let end = this.#at;
    while (end < this.#end && this.#buffer[end] !== 0) end++;
    const name = this.text(end - this.#at);
    this.#take(1);
    return name;
  }

  /** Bytes that are not copied, and that the next message overwrites unless `detach` is called. */
  borrow(length: number): Uint8Array {
    const at = this.#take(length);
    this.#isBorrowed = true;
    return new Uint8Array(this.#memory, at, length);
  }

  #take(length: number): number {
    if (length > this.#end - this.#at) throw new MalformedMessage("the message ends too early");
    this.#at += length;
    return this.#at - length;
  }
}

/** Bytes that lie in a file. */
export interface FileSpan {
  readonly fd: number;
  readonly offset: bigint;
  readonly length: number;
}

export class Writer {
  /** The end of the message, if that is not in the buffer. */
  trailer: FileSpan | undefined = undefined;
  /** The minor version that decides the size of structs. */
  minor = 0;
  readonly buffer: Uint8Array;
  readonly #memory: ArrayBuffer;
  readonly #view: DataView;
  #at = 0;

  constructor(size: number = BUFFER_SIZE) {
    this.#memory = new ArrayBuffer(size);
    this.buffer = new Uint8Array(this.#memory);
    this.#view = new DataView(this.#memory);
  }

  /** Starts a message, leaving room for its header. */
  begin(): void {
    this.#at = outHeader.size;
    this.trailer = undefined;
  }

  /** Writes the header, and returns the length of what is in the buffer. */
  finish(unique: bigint, error: number): number {
    outHeader.write(this.#view, 0, { len: this.#at + (this.trailer?.length ?? 0), error, unique });
    return this.#at;
  }

  struct<Value>(struct: Struct<Value>, value: Value, minor: number = this.minor): void {
    struct.write(this.#view, this.#take(struct.sizeAt(minor)), value);
  }

  /** Writes bytes held one in each character, then zeros up to `length`. */
  text(text: string, length: number = text.length): void {
    const at = this.#take(length);
    const { buffer } = this;
    for (let index = 0; index < text.length; index++) buffer[at + index] = text.charCodeAt(index);
    for (let index = text.length; index < length; index++) buffer[at + index] = 0;
  }

  /** Room for the caller to fill, all of it. */
  reserve(length: number): Uint8Array {
    return new Uint8Array(this.#memory, this.#take(length), length);
  }

  #take(length: number): number {
    if (length > this.buffer.length - this.#at) throw new RangeError("the reply does not fit its buffer");
    this.#at += length;
    return this.#at - length;
  }
}
