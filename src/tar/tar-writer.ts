/** Writes memfsd's export format: a pax archive, which docs/archives.md describes. */

import { S_IFDIR, S_IFMT, S_IFREG, S_IFSOCK } from "../../ffi/constants.ts";
import { unpackDevice } from "../support/device-number.ts";
import { ArchiveError, quotedPath } from "./archive-error.ts";
import { type Entry, type OutgoingEntry, type Span, totalLength } from "./entry.ts";
import { MIB, requireDepthFits, requireHeadersFit, requireSpansFit } from "./limits.ts";
import { encodeRecord, encodeTime, type PaxRecord, SOCKET_COMMENT, VERSION_COMMENT } from "./pax.ts";
import { encodeAttributes } from "./pax-attributes.ts";
import { encodeHeader, FILE_TYPES, fitsField, paddingAfter, TAR_BLOCK, TYPEFLAGS, USTAR } from "./tar-header.ts";

/** Gathers small parts into buffers of 1 MiB, so that a tree of small files takes few writes. */
class Output {
  #buffer = new Uint8Array(MIB);
  #used = 0;

  /** Appends `length` bytes, which are zeros unless `fill` overwrites them. Yields each buffer that becomes full. */
  *add(length: bigint, fill?: (done: bigint, into: Uint8Array) => void): Generator<Uint8Array> {
    for (let done = 0n; done < length; ) {
      const part = this.#buffer.subarray(this.#used, this.#used + Math.min(Number(length - done), MIB));
      fill?.(done, part);
      done += BigInt(part.length);
      this.#used += part.length;
      if (this.#used < MIB) continue;
      yield this.#buffer;
      this.#buffer = new Uint8Array(MIB);
      this.#used = 0;
    }
  }

  addBytes(bytes: Uint8Array): Generator<Uint8Array> {
    const fill = (done: bigint, into: Uint8Array): void =>
      into.set(bytes.subarray(Number(done), Number(done) + into.length));
    return this.add(BigInt(bytes.length), fill);
  }

  get rest(): Uint8Array {
    return this.#buffer.subarray(0, this.#used);
  }
}

const paddedToBlocks = (text: string): Buffer => Buffer.from(text + "\0".repeat(paddingAfter(text.length)), "latin1");

/** An extension header (pax or GNU long name), followed by `text` as its data. */
const extension = (typeflag: string, name: string, text: string): Array<Buffer> => [
  encodeHeader({ name, typeflag, size: BigInt(text.length) }),
  paddedToBlocks(text),
];

const isAscii = (text: string): boolean => !/[\x80-\xff]/.test(text);

/**
 * Widens the spans to 512-byte boundaries, and merges those that then touch. GNU tar expects each run of a sparse file
 * to be padded to whole blocks and bsdtar does not, so they agree only on runs that need no padding.
 */
const wholeBlockSpans = ({ spans, size }: Entry): Array<Span> => {
  const result: Array<Span> = [];
  for (const { offset, length } of spans) {
    const roundedEnd = offset + length + BigInt(paddingAfter(offset + length));
    const end = roundedEnd < size ? roundedEnd : size;
    let start = offset - (offset % BigInt(TAR_BLOCK));
    if (length === 0n || start >= end) continue;
    const last = result.at(-1);
    if (last !== undefined && last.offset + last.length >= start) {
      start = last.offset;
      result.pop();
    }
    result.push({ offset: start, length: end - start });
  }
  return result;
};

/**
 * Encodes a map in GNU sparse format 1.0. GNU tar takes the file's size from the end of the last run, so a file that
 * ends in a hole gets an empty run there.
 */
const sparseMap = (spans: ReadonlyArray<Span>, size: bigint): Buffer => {
  const last = spans.at(-1);
  const runs =
    last !== undefined && last.offset + last.length === size ? spans : [...spans, { offset: size, length: 0n }];
  requireSpansFit(runs.length);
  return paddedToBlocks(`${runs.length}\n${runs.map(({ offset, length }) => `${offset}\n${length}\n`).join("")}`);
};

const typeflagOf = ({ mode, hardLinkTo }: Entry): string => {
  if (hardLinkTo !== undefined) return TYPEFLAGS.hardLink;
  return [...FILE_TYPES].find(([, type]) => type === (mode & S_IFMT))?.[0] ?? TYPEFLAGS.file;
};

/** Encodes an entry's headers and its sparse map, if any. `spans` is given only for a regular file. */
const headersOf = (entry: Entry, spans: ReadonlyArray<Span> | undefined): Buffer => {
  const { path, mode, modifyTime, accessTime, hardLinkTo } = entry;
  requireDepthFits(path);
  const records: Array<PaxRecord> = [];
  const blocks: Array<Buffer> = [];
  let name = (mode & S_IFMT) === S_IFDIR ? `${path || "."}/` : path;

  const dataLength = totalLength(spans ?? []);
  const map = spans !== undefined && dataLength < entry.size ? sparseMap(spans, entry.size) : Buffer.alloc(0);
  if (map.length > 0) {
    records.push(["GNU.sparse.major", "1"], ["GNU.sparse.minor", "0"], ["GNU.sparse.realsize", String(entry.size)]);
    // Use a placeholder name, so that a tar without sparse support does not extract the raw map and runs under the real
    // name.
    if (isAscii(name)) {
      records.push(["GNU.sparse.name", name]);
      name = `GNUSparseFile.0/${name.slice(name.lastIndexOf("/") + 1)}`.slice(0, USTAR.name.length);
    }
  }

  // A long name that is not ASCII is written as a GNU long name. GNU tar and bsdtar convert a name in a pax record to
  // the locale's encoding, and warn if they cannot. `hdrcharset` would disable that, but GNU tar warns about it.
  // Neither converts a name in a ustar header or a GNU long name.
  const addIfLong = (key: string, typeflag: string, text: string): void => {
    if (text.length <= USTAR.name.length) return;
    if (isAscii(text)) records.push([key, text]);
    else blocks.push(...extension(typeflag, "././@LongLink", `${text}\0`));
  };
  const linkname = hardLinkTo ?? entry.target ?? "";
  addIfLong("path", TYPEFLAGS.longName, name);
  addIfLong("linkpath", TYPEFLAGS.longLinkName, linkname);

  const numbers = { uid: BigInt(entry.uid), gid: BigInt(entry.gid), size: BigInt(map.length) + dataLength };
  for (const key of ["uid", "gid", "size"] as const) {
    if (!fitsField(numbers[key], USTAR[key])) records.push([key, String(numbers[key])]);
  }
  if (modifyTime.nanoseconds > 0 || !fitsField(modifyTime.seconds, USTAR.mtime)) {
    records.push(["mtime", encodeTime(modifyTime)]);
  }
  if (accessTime !== undefined) records.push(["atime", encodeTime(accessTime)]);
  if (hardLinkTo === undefined && (mode & S_IFMT) === S_IFSOCK) records.push(["comment", SOCKET_COMMENT]);

  const text = [...records, ...(hardLinkTo === undefined ? encodeAttributes(entry) : [])].map(encodeRecord).join("");
  if (text !== "") blocks.push(...extension(TYPEFLAGS.pax, "PaxHeader", text));
  const { major, minor } = unpackDevice(entry.device ?? 0);
  blocks.push(
    encodeHeader({
      ...numbers,
      name,
      linkname,
      typeflag: typeflagOf(entry),
      mode: BigInt(mode & 0o7777),
      mtime: modifyTime.seconds,
      devmajor: BigInt(major),
      devminor: BigInt(minor),
    }),
  );
  requireHeadersFit(blocks.reduce((sum, { length }) => sum + length, 0));
  return Buffer.concat([...blocks, map]);
};

function* writeEntry(output: Output, entry: OutgoingEntry): Generator<Uint8Array> {
  const hasData = (entry.mode & S_IFMT) === S_IFREG && entry.hardLinkTo === undefined;
  const spans = hasData ? wholeBlockSpans(entry) : undefined;
  try {
    yield* output.addBytes(headersOf(entry, spans));
  } catch (error) {
    throw error instanceof ArchiveError ? new ArchiveError(`${error.message}, at ${quotedPath(entry.path)}`) : error;
  }
  for (const { offset, length } of spans ?? [])
    yield* output.add(length, (done, into) => entry.read(offset + done, into));
  yield* output.add(BigInt(paddingAfter(totalLength(spans ?? []))));
}

/**
 * Yields newly allocated buffers of at most 1 MiB, ending with the end-of-archive blocks. Each entry is read in full
 * before the next is requested. Throws an `ArchiveError` for an entry that exceeds one of the reader's limits.
 */
export function* writeTar(entries: Iterable<OutgoingEntry>): Generator<Uint8Array> {
  const output = new Output();
  const version = encodeRecord(["comment", VERSION_COMMENT]);
  yield* output.addBytes(Buffer.concat(extension(TYPEFLAGS.globalPax, "pax_global_header", version)));
  for (const entry of entries) yield* writeEntry(output, entry);
  yield* output.add(BigInt(2 * TAR_BLOCK));
  if (output.rest.length > 0) yield output.rest;
}
