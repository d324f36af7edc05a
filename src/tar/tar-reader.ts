/** Reads v7, ustar, GNU and pax archives. */

import type { Timestamp } from "../../ffi/clock.ts";
import { S_IFBLK, S_IFCHR, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK } from "../../ffi/constants.ts";
import { packDevice } from "../support/device-number.ts";
import type { Accounts } from "./acl-text.ts";
import { ArchiveError, corrupt, quoted, quotedPath } from "./archive-error.ts";
import { ByteReader, truncated } from "./byte-reader.ts";
import { type Entry, type IncomingEntry, type Piece, type Span, totalLength } from "./entry.ts";
import { HeaderReader, type Headers } from "./header-reader.ts";
import { MIB, PADDING_MAX, requireDepthFits, requireHeadersFit } from "./limits.ts";
import { decodeCount, decodeTime, SOCKET_COMMENT } from "./pax.ts";
import { decodeAttributes } from "./pax-attributes.ts";
import { type Layout, readLayout } from "./sparse-maps.ts";
import {
  beforeNul,
  FILE_TYPES,
  isHeader,
  paddingAfter,
  readNumber,
  readText,
  TAR_BLOCK,
  TYPEFLAGS,
  USTAR,
  USTAR_MAGIC,
} from "./tar-header.ts";

/** The largest uid or gid that fits. It is `(uid_t) -1`, which no user has, so a seed gives the file to another. */
const ID_MAX = 0xffffffffn;

const NO_DATA: Layout = { size: 0n, spans: [] };

const nameOf = ({ block, records }: Headers): string => {
  const name = readText(block, USTAR.name);
  const prefix = readText(block, USTAR.magic) === USTAR_MAGIC ? readText(block, USTAR.prefix) : "";
  const path = records.get("path");
  // A sparse file's `path` is usually a placeholder, with the real name in `GNU.sparse.name`. If `path` is not a
  // placeholder, prefer it: bsdtar may have truncated `GNU.sparse.name`.
  if (path && !path.includes("GNUSparseFile.")) return path;
  return records.get("GNU.sparse.name") || path || (prefix === "" ? name : `${prefix}/${name}`);
};

/** Normalizes a path: removes a leading "/" as tar does, and empty and "." components. Refuses "..". */
const relativePath = (name: string, subject: string): string => {
  const withSlashes = `/${name}/`;
  if (withSlashes.includes("/../")) throw new ArchiveError(`${subject} climbs out of the tree by ".."`);
  const isPlain = !withSlashes.includes("//") && !withSlashes.includes("/./");
  const path = isPlain ? name : withSlashes.replace(/\/\.?(?=\/)/g, "").slice(1, -1);
  requireDepthFits(path);
  return path;
};

/** Reads a numeric field. If the pax value is absent or empty, the ustar field applies. */
const numberOf = ({ block, records }: Headers, key: keyof typeof USTAR, max?: bigint): bigint => {
  const record = records.get(key);
  const value = record ? decodeCount(key, record) : readNumber(block, USTAR[key]);
  if (value < 0n || value > (max ?? value)) throw corrupt(`its ${key} is out of range`);
  return value;
};

const timeOf = (label: string, text: string): Timestamp => {
  const time = decodeTime(label, text);
  if (BigInt.asIntN(64, time.seconds) !== time.seconds) throw corrupt(`its ${label} is out of range`);
  return time;
};

const typeOf = (typeflag: string, name: string, { records }: Headers): number => {
  const type = FILE_TYPES.get(typeflag);
  if (type === undefined) throw new ArchiveError(`entries of type ${quoted(typeflag)} are not supported`);
  if (type !== S_IFREG || typeflag === TYPEFLAGS.hardLink) return type;
  // The v7 format has no typeflag for directories, and marks them with a trailing slash.
  if (name.endsWith("/")) return S_IFDIR;
  return records.get("comment") === SOCKET_COMMENT ? S_IFSOCK : type;
};

const entryFromHeaders = (
  headers: Headers,
  typeflag: string,
  name: string,
  accounts: Accounts,
): Omit<Entry, keyof Layout> => {
  const { block, records } = headers;
  const type = typeOf(typeflag, name, headers);
  const linkName = beforeNul(records.get("linkpath") || readText(block, USTAR.linkname));
  const accessTime = records.get("atime");
  const isDevice = type === S_IFCHR || type === S_IFBLK;
  return {
    path: relativePath(name, "the path"),
    mode: type | Number(readNumber(block, USTAR.mode) & 0o7777n),
    uid: Number(numberOf(headers, "uid", ID_MAX)),
    gid: Number(numberOf(headers, "gid", ID_MAX)),
    modifyTime: timeOf("mtime", records.get("mtime") || String(readNumber(block, USTAR.mtime))),
    accessTime: accessTime ? timeOf("atime", accessTime) : undefined,
    hardLinkTo: typeflag === TYPEFLAGS.hardLink ? relativePath(linkName, "the hard link") : undefined,
    target: type === S_IFLNK ? linkName : undefined,
    device: isDevice
      ? packDevice(Number(numberOf(headers, "devmajor", 0xfffn)), Number(numberOf(headers, "devminor", 0xfffffn)))
      : undefined,
    ...decodeAttributes(records, accounts),
  };
};

/**
 * Whether data follows the header. Old tars record a size for links and directories too, but store no data for them.
 */
const storesData = (typeflag: string): boolean =>
  typeflag === TYPEFLAGS.dumpedDirectory || (FILE_TYPES.get(typeflag) === S_IFREG && typeflag !== TYPEFLAGS.hardLink);

/** Is told of a flaw that tar overlooks. It may throw, to refuse the archive. */
export type OnFlaw = (topic: "end" | "type", message: string) => void;

const refuseFlaw: OnFlaw = (topic, message) => {
  throw topic === "end" ? truncated() : new ArchiveError(message);
};

class TarReader {
  readonly #input: ByteReader;
  readonly #headers: HeaderReader;
  readonly #accounts: Accounts;
  readonly #onFlaw: OnFlaw;
  /** The entry being read, or the last one read, for error messages. */
  #location: { readonly relation: "at" | "after"; readonly name: string } | undefined;
  /** How many bytes of the current entry are still unread, including padding. */
  #unread = 0n;

  constructor(input: ByteReader, accounts: Accounts, onFlaw: OnFlaw) {
    this.#onFlaw = onFlaw;
    this.#accounts = accounts;
    this.#input = input;
    this.#headers = new HeaderReader(input);
  }

  async next(): Promise<IncomingEntry | undefined> {
    await this.#input.skip(this.#unread);
    this.#location &&= { relation: "after", name: this.#location.name };
    const headers = await this.#headers.next();
    if (this.#headers.lacksEnd) {
      const after = this.#location === undefined ? "" : ` after ${quotedPath(this.#location.name)}`;
      this.#onFlaw("end", `the archive has no end blocks, so it may have been cut short${after}`);
    }
    if (headers === undefined) return this.#drain();

    const name = beforeNul(nameOf(headers));
    this.#location = { relation: "at", name };
    const typeflag = this.#typeflagOf(headers, name);
    const entry = entryFromHeaders(headers, typeflag, name, this.#accounts);
    const stored = storesData(typeflag) ? numberOf(headers, "size") : 0n;
    const isFile = (entry.mode & S_IFMT) === S_IFREG && entry.hardLinkTo === undefined;
    // The data of other entry types is skipped, so the mount's size does not limit it. Apply the header limit instead.
    if (!isFile) requireHeadersFit(stored);
    const layout = isFile ? await readLayout(this.#input, headers, stored) : NO_DATA;
    this.#unread = (isFile ? totalLength(layout.spans) : stored) + BigInt(paddingAfter(stored));
    return { ...entry, ...layout, pieces: this.#pieces(layout.spans) };
  }

  /** Adds the current entry's path to the message of an `ArchiveError`. Other errors are returned unchanged. */
  withLocation(error: unknown): unknown {
    if (!(error instanceof ArchiveError) || this.#location === undefined) return error;
    return new ArchiveError(`${error.message}, ${this.#location.relation} ${quotedPath(this.#location.name)}`);
  }

  /** POSIX says to extract an entry of an unknown type as a regular file. */
  #typeflagOf({ block }: Headers, name: string): string {
    const typeflag = readText(block, USTAR.typeflag);
    if (FILE_TYPES.has(typeflag) || typeflag === TYPEFLAGS.continuedFile) return typeflag;
    this.#onFlaw(
      "type",
      `${quotedPath(name)} has the unknown type ${quoted(typeflag)}, and is taken as a regular file`,
    );
    return TYPEFLAGS.file;
  }

  async *#pieces(spans: ReadonlyArray<Span>): AsyncGenerator<Piece> {
    try {
      for (const span of spans) {
        for (let { offset } = span, end = offset + span.length; offset < end; ) {
          const bytes = await this.#input.more(Number(end - offset));
          this.#unread -= BigInt(bytes.length);
          yield { offset, bytes };
          offset += BigInt(bytes.length);
        }
      }
    } catch (error) {
      throw this.withLocation(error);
    }
  }

  /** Reads the input to its end, because a decompressor verifies its checksum only there. */
  async #drain(): Promise<undefined> {
    this.#location = undefined;
    const end = this.#input.position;
    let isPadding = true;
    for (;;) {
      const chunk = await this.#input.upTo(64 * TAR_BLOCK);
      if (chunk.length === 0) return undefined;
      // tar ignores whatever follows its padding. If that is another archive, fail, or its files would be silently
      // lost.
      const start: number = isPadding ? chunk.findIndex((byte) => byte !== 0) : -1;
      if (start >= 0 && isHeader(chunk.subarray(start, start + TAR_BLOCK))) {
        throw new ArchiveError("another archive follows its end; join them with tar --concatenate");
      }
      isPadding &&= start < 0;
      if (this.#input.position - end > PADDING_MAX) {
        throw new ArchiveError(`what follows the end of the archive passes the limit of ${PADDING_MAX / MIB} MiB`);
      }
    }
  }
}

/** Takes uncompressed bytes, in chunks that are not reused. Throws an `ArchiveError` that names the cause and the entry. */
export async function* readTar(
  bytes: AsyncIterable<Uint8Array>,
  accounts: Accounts = () => undefined,
  onFlaw: OnFlaw = refuseFlaw,
): AsyncGenerator<IncomingEntry> {
  const input = new ByteReader(bytes);
  const reader = new TarReader(input, accounts, onFlaw);
  try {
    for (let entry = await reader.next(); entry !== undefined; entry = await reader.next()) yield entry;
  } catch (error) {
    throw reader.withLocation(error);
  } finally {
    await input.close();
  }
}
