/** `Reader` decodes one message from the kernel, and `Writer` encodes one for it. Both check every length. */
import type { Struct } from "./struct.ts";
import { outHeader } from "./structs.ts";

/** The most bytes that one READ or WRITE carries. */
export const MAX_TRANSFER: number = 1 << 20;

/** The kernel refuses a read buffer without room for the largest write and its headers. */
const BUFFER_SIZE = MAX_TRANSFER + 4096;

export class MalformedMessage extends Error {}

export class Reader {
  /** The protocol's negotiated minor version, which decides the size of some structs. */
  minor = 0;
  #memory = new ArrayBuffer(BUFFER_SIZE);
  #buffer = Buffer.from(this.#memory);
  #view = new DataView(this.#memory);
  #at = 0;
  #end = 0;
  #isBorrowed = false;

  /** The buffer to read the next message into. */
  get buffer(): Uint8Array {
    return this.#buffer;
  }

  /** Starts decoding a message of `length` bytes, which is in `buffer`. */
  begin(length: number): void {
    this.#at = 0;
    this.#end = length;
    this.#isBorrowed = false;
  }

  /** Switches to a new buffer if `borrow` was called, so that the next message does not overwrite those bytes. */
  detach(): void {
    if (!this.#isBorrowed) return;
    this.#memory = new ArrayBuffer(BUFFER_SIZE);
    this.#buffer = Buffer.from(this.#memory);
    this.#view = new DataView(this.#memory);
  }

  /** Fields that the kernel is too old to send read as zero. */
  struct<Value>(struct: Struct<Value>, minor: number = this.minor): Value {
    const size = struct.sizeAt(minor);
    const at = this.#advance(size);
    if (size === struct.size) return struct.read(this.#view, at);
    return struct.read(new DataView(this.#memory.slice(at, at + size).transfer(struct.size)), 0);
  }

  /** Reads a struct without moving past it. */
  peek<Value>(struct: Struct<Value>): Value {
    const at = this.#at;
    const value = this.struct(struct);
    this.#at = at;
    return value;
  }

  /** Reads bytes as a Latin-1 string, one character for each byte. */
  text(length: number): string {
    const at = this.#advance(length);
    return this.#buffer.toString("latin1", at, at + length);
  }

  /** Reads a NUL-terminated string, as Latin-1. */
  name(): string {
    let end = this.#at;
    while (end < this.#end && this.#buffer[end] !== 0) end++;
    const name = this.text(end - this.#at);
    this.#advance(1);
    return name;
  }

  /** Returns a view of the buffer, not a copy. The next message overwrites it unless `detach` is called first. */
  borrow(length: number): Uint8Array {
    const at = this.#advance(length);
    this.#isBorrowed = true;
    return new Uint8Array(this.#memory, at, length);
  }

  #advance(length: number): number {
    if (length > this.#end - this.#at) throw new MalformedMessage("the message ends too early");
    this.#at += length;
    return this.#at - length;
  }
}

/** A byte range of an open file. */
export interface FileSpan {
  readonly fd: number;
  readonly offset: bigint;
  readonly length: number;
}

export class Writer {
  /** Data that follows the buffer's contents in the message. The sender takes it directly from its file. */
  trailer: FileSpan | undefined = undefined;
  /** The protocol's negotiated minor version, which decides the size of some structs. */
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
    struct.write(this.#view, this.#advance(struct.sizeAt(minor)), value);
  }

  /** Writes a Latin-1 string, one byte for each character, and pads it with zeros to `length`. */
  text(text: string, length: number = text.length): void {
    const at = this.#advance(length);
    const { buffer } = this;
    for (let index = 0; index < text.length; index++) buffer[at + index] = text.charCodeAt(index);
    for (let index = text.length; index < length; index++) buffer[at + index] = 0;
  }

  /** Appends `length` bytes and returns them. The caller must fill them all: they still hold an earlier message. */
  reserve(length: number): Uint8Array {
    return new Uint8Array(this.#memory, this.#advance(length), length);
  }

  #advance(length: number): number {
    if (length > this.buffer.length - this.#at) throw new RangeError("the reply does not fit its buffer");
    this.#at += length;
    return this.#at - length;
  }
}
