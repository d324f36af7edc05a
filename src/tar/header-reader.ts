/** Reads the run of headers that describes one entry: pax headers and GNU long names, then the entry's own. */
import { ArchiveError, corrupt } from "./archive-error.ts";
import type { ByteReader } from "./byte-reader.ts";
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
  readonly block: Buffer;
  /** They override the block. Long names are here as `path` and `linkpath`, and every sparse map as 0.1 has it. */
  readonly records: ReadonlyMap<string, string>;
}

const ZERO_BLOCK = Buffer.alloc(TAR_BLOCK);

const EXTENSIONS: ReadonlySet<string> = new Set([
  TYPEFLAGS.pax,
  TYPEFLAGS.solarisPax,
  TYPEFLAGS.globalPax,
  TYPEFLAGS.longName,
  TYPEFLAGS.longLinkName,
  TYPEFLAGS.volumeLabel,
]);

/** The records that make sense for every entry at once. */
const GLOBAL_KEYS: ReadonlySet<string> = new Set(["uid", "gid", "mtime", "atime"]);

/** v7 has no magic, and an archive of nothing is all zeros. */
const mayBeTar = (start: Buffer): boolean =>
  readText(start, USTAR.magic).startsWith(USTAR_MAGIC) || isHeader(start) || start.equals(ZERO_BLOCK);

const addRecords = (records: Map<string, string>, text: string): void => {
  // Sparse format 0.0 repeats two keys, once for each run.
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
      const block = await input.exactly(TAR_BLOCK);
      if (block.equals(ZERO_BLOCK)) {
        if (records.size + longNames.size > 0) throw corrupt("an extended header has no entry");
        if (!(await input.exactly(TAR_BLOCK)).equals(ZERO_BLOCK)) throw corrupt("a header is all zeros");
        return undefined;
      }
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
      else if (typeflag !== TYPEFLAGS.volumeLabel) addRecords(records, text);
      // The version mark of an export is no part of its first entry.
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
