/** Detects an archive's compression format from its first bytes, and decompresses it. */
import { ArchiveError, corrupt } from "./archive-error.ts";
import { ByteReader } from "./byte-reader.ts";
import { isHeader, TAR_BLOCK } from "./tar-header.ts";

/** Each pattern is matched against the start of the file in hexadecimal. */
const MAGIC = Object.entries({
  gzip: /^1f8b/,
  // The second alternative is a skippable frame, which pzstd writes first.
  zstd: /^(28b52ffd|5.2a4d18)/,
  xz: /^fd377a585a00/,
  bzip2: /^425a683[1-9]/,
  zip: /^504b0[35]0[46]/,
  lz4: /^04224d18/,
  lzip: /^4c5a4950/,
  "7z": /^377abcaf271c/,
  compress: /^1f9d/,
  lzma: /^5d0000/,
  lzop: /^894c5a4f/,
});

/** The program that decompresses each format that the runtime lacks. */
const PROGRAMS: Readonly<Record<string, string>> = {
  xz: "xz",
  lzma: "xz",
  bzip2: "bzip2",
  lzip: "lzip",
  lzop: "lzop",
  compress: "gzip",
};

/** Each output chunk costs a round trip to the thread pool, so use larger ones than the default of 16 KiB. */
const OPTIONS = { chunkSize: 256 * 1024 };

const toArchiveError = (format: string, error: unknown): unknown => {
  const { code = "", message } = error as NodeJS.ErrnoException;
  if (code === "Z_BUF_ERROR") return new ArchiveError(`the archive is truncated: its ${format} stream ends early`);
  if (message === "incorrect header check") return corrupt("other bytes follow its gzip stream");
  if (code.endsWith("windowTooLarge")) return new ArchiveError("its zstd window passes the limit of 128 MiB");
  return /^Z(STD)?_/.test(code) ? corrupt(`${format} says: ${message}`) : error;
};

/** Decompresses only as fast as the output is consumed. Concatenated gzip members or zstd frames form one stream. */
export async function* decompress(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const input = new ByteReader(bytes);
  const start = await input.peek(TAR_BLOCK);
  if (start.length === 0) throw new ArchiveError("it is empty");
  // Check for a tar header first: it begins with a file name, which could match any of the magic numbers.
  const format = isHeader(start) ? undefined : MAGIC.find(([, magic]) => magic.test(start.toString("hex", 0, 8)))?.[0];
  if (format === undefined) return yield* input.rest();
  const program = PROGRAMS[format];
  if (program !== undefined) {
    return yield* (await import("./decompress-program.ts")).decompressWith(program, format, input.rest());
  }
  if (format !== "gzip" && format !== "zstd") {
    throw new ArchiveError(
      `it is in ${format} format, and a seed must be a tar that is plain, gzip, zstd, xz or bzip2`,
    );
  }

  // Imported on demand, so that they do not slow the start of a mount that has no compressed seed.
  const [zlib, { pipeline, Readable }] = await Promise.all([import("node:zlib"), import("node:stream")]);
  const decompressor = format === "gzip" ? zlib.createGunzip(OPTIONS) : zlib.createZstdDecompress(OPTIONS);
  try {
    // The callback can be empty, because an error in any stage is also thrown by iterating the last one.
    yield* pipeline(Readable.from(input.rest(), { objectMode: false }), decompressor, () => {});
  } catch (error) {
    throw toArchiveError(format, error);
  }
}
