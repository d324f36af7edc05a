/** Reads all the headers of one entry: any pax headers and GNU long names, and then its ustar header. */
import { ArchiveError, corrupt } from "./archive-error.ts";
import { type ByteReader, truncated } from "./byte-reader.ts";
import { requireHeadersFit } from "./limits.ts";
import { decodeRecords, requireKnownVersion } from "./pax.ts";
import {
  beforeNul,
  isHeader,
  paddingAfter,
  readNumber,
  readText,
  TAR_BLOCK,
  TYPEFLAGS,
  USTAR,
  USTAR_MAGIC,
} from "./tar-header.ts";

export interface Headers {
  /** The entry's own 512-byte header. */
  readonly block: Buffer;
  /**
   * The pax records, which override the fields of `block`. GNU long names appear as `path` and `linkpath`, and a sparse
   * map in format 0.0 is converted to format 0.1 (`GNU.sparse.map`).
   */
  readonly records: ReadonlyMap<string, string>;
}

const ZERO_BLOCK = Buffer.alloc(TAR_BLOCK);

const isZeros = (bytes: Buffer): boolean => bytes.equals(ZERO_BLOCK.subarray(0, bytes.length));

const EXTENSIONS: ReadonlySet<string> = new Set([
  TYPEFLAGS.pax,
  TYPEFLAGS.solarisPax,
  TYPEFLAGS.globalPax,
  TYPEFLAGS.longName,
  TYPEFLAGS.longLinkName,
  TYPEFLAGS.volumeLabel,
]);

/** The keys of a global pax header that are applied to all later entries. */
const GLOBAL_KEYS: ReadonlySet<string> = new Set(["uid", "gid", "mtime", "atime"]);

/** The ustar magic is not required: the v7 format has none, and an empty archive is all zeros. */
const mayBeTar = (start: Buffer): boolean =>
  readText(start, USTAR.magic).startsWith(USTAR_MAGIC) || isHeader(start) || start.equals(ZERO_BLOCK);

/** As in GNU tar, only the last of several extended headers counts. */
const replaceRecords = (records: Map<string, string>, text: string): void => {
  records.clear();
  // Sparse format 0.0 repeats these two keys for each run of data, so a Map would keep only the last pair.
  const map: Array<string> = [];
  for (const [key, value] of decodeRecords(text)) {
    if (key === "GNU.sparse.offset" || key === "GNU.sparse.numbytes") map.push(value);
    else records.set(key, value);
  }
  if (map.length > 0) records.set("GNU.sparse.map", map.join(","));
};

export class HeaderReader {
  readonly #input: ByteReader;
  readonly #globals = new Map<string, string>();

  /** Whether the input has ended after a whole entry, without both end blocks. */
  lacksEnd = false;

  constructor(input: ByteReader) {
    this.#input = input;
  }

  /** Undefined at the end of the archive. */
  async next(): Promise<Headers | undefined> {
    const input = this.#input;
    const records = new Map<string, string>();
    const longNames = new Map<string, string>();
    let start = input.position;
    for (;;) {
      const isFirst = input.position === 0;
      if (isFirst && !mayBeTar(await input.peek(TAR_BLOCK))) throw new ArchiveError("it is not a tar archive");
      const block = await input.upTo(TAR_BLOCK);
      if (isZeros(block)) {
        const isWhole = block.length === TAR_BLOCK;
        if (records.size + longNames.size > 0) throw isWhole ? corrupt("an extended header has no entry") : truncated();
        const second = await input.upTo(TAR_BLOCK);
        if (!isZeros(second)) throw corrupt("a header is all zeros");
        this.lacksEnd = second.length < TAR_BLOCK;
        return undefined;
      }
      if (block.length < TAR_BLOCK) throw truncated();
      if (!isHeader(block)) throw corrupt(`the header at byte ${input.position - TAR_BLOCK} has a wrong checksum`);
      const typeflag = readText(block, USTAR.typeflag);
      if (!EXTENSIONS.has(typeflag)) return { block, records: new Map([...this.#globals, ...longNames, ...records]) };

      const size = readNumber(block, USTAR.size);
      if (size < 0n) throw corrupt("a size is negative");
      requireHeadersFit(BigInt(input.position - start) + size);
      const text = (await input.exactly(Number(size) + paddingAfter(size))).toString("latin1", 0, Number(size));
      if (typeflag === TYPEFLAGS.longName) longNames.set("path", beforeNul(text));
      else if (typeflag === TYPEFLAGS.longLinkName) longNames.set("linkpath", beforeNul(text));
      else if (typeflag === TYPEFLAGS.globalPax) this.#addGlobals(text);
      else if (typeflag !== TYPEFLAGS.volumeLabel) replaceRecords(records, text);
      // An export begins with a global header that holds its version. That does not count towards the first entry's
      // limit.
      if (isFirst && typeflag === TYPEFLAGS.globalPax) start = input.position;
    }
  }

  #addGlobals(text: string): void {
    for (const [key, value] of decodeRecords(text)) {
      if (key === "comment") requireKnownVersion(value);
      else if (GLOBAL_KEYS.has(key)) this.#globals.set(key, value);
    }
  }
}
