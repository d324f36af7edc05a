/** The 512-byte header of tar, in its v7, ustar and GNU forms. */
import { S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG } from "../../ffi/constants.ts";
import { corrupt } from "./archive-error.ts";

export const TAR_BLOCK = 512;

/** The number of padding bytes needed to round `length` up to a whole block. */
export const paddingAfter = (length: number | bigint): number => Number(-BigInt(length) & BigInt(TAR_BLOCK - 1));

export interface Field {
  readonly label: string;
  readonly start: number;
  readonly length: number;
}

const layOut = <Name extends string>(from: number, lengths: Record<Name, number>): Record<Name, Field> => {
  let end = from;
  const fields = Object.entries<number>(lengths).map(([label, length]) => {
    end += length;
    return [label, { label, start: end - length, length }];
  });
  return Object.fromEntries(fields);
};

export const USTAR = layOut(0, {
  name: 100,
  mode: 8,
  uid: 8,
  gid: 8,
  size: 12,
  mtime: 12,
  checksum: 8,
  typeflag: 1,
  linkname: 100,
  magic: 6,
  version: 2,
  uname: 32,
  gname: 32,
  devmajor: 8,
  devminor: 8,
  prefix: 155,
});

/** The fields that GNU tar stores in place of ustar's `prefix`. */
export const GNU = layOut(USTAR.prefix.start, {
  atime: 12,
  ctime: 12,
  offset: 12,
  longnames: 5,
  sparse: 4 * 24,
  isextended: 1,
  realsize: 12,
});

/** A block that continues `GNU.sparse`. */
export const GNU_SPARSE_BLOCK = layOut(0, { sparse: 21 * 24, isextended: 1 });

/** In a ustar header a NUL follows this text. In a GNU header a space does. */
export const USTAR_MAGIC = "ustar";

export const TYPEFLAGS = {
  file: "0",
  hardLink: "1",
  pax: "x",
  globalPax: "g",
  solarisPax: "X",
  longName: "L",
  longLinkName: "K",
  volumeLabel: "V",
  oldSparse: "S",
  /** The rest of a file that began in an earlier volume. */
  continuedFile: "M",
  /** A directory of an incremental dump, whose data lists its names. */
  dumpedDirectory: "D",
} as const;

/** The file type of each typeflag. Where several have the same type, the writer uses the first. */
export const FILE_TYPES: ReadonlyMap<string, number> = new Map([
  [TYPEFLAGS.file, S_IFREG],
  ["2", S_IFLNK],
  ["3", S_IFCHR],
  ["4", S_IFBLK],
  ["5", S_IFDIR],
  ["6", S_IFIFO],
  ["7", S_IFREG],
  ["", S_IFREG],
  [TYPEFLAGS.hardLink, S_IFREG],
  [TYPEFLAGS.oldSparse, S_IFREG],
  [TYPEFLAGS.dumpedDirectory, S_IFDIR],
]);

export const beforeNul = (text: string): string => {
  const end = text.indexOf("\0");
  return end < 0 ? text : text.slice(0, end);
};

export const readText = (block: Buffer, { start, length }: Field): string =>
  beforeNul(block.toString("latin1", start, start + length));

const OCTAL = /^ *([0-7]*) *$/;

/** Octal, or GNU's base 256: a marker bit, then big-endian two's complement. */
export const readNumber = (block: Buffer, field: Field): bigint => {
  const { start, length } = field;
  if (block.readUInt8(start) & 0x80) {
    return BigInt.asIntN(length * 8 - 1, BigInt(`0x${block.toString("hex", start, start + length)}`));
  }
  const digits = OCTAL.exec(readText(block, field))?.[1];
  if (digits === undefined) throw corrupt(`a header's ${field.label} is not a number`);
  return BigInt(`0o0${digits}`);
};

/** The sum of the bytes, with spaces in place of the checksum. */
const sumOf = (block: Uint8Array | Int8Array): number => {
  const { start, length } = USTAR.checksum;
  let sum = 0;
  for (let at = 0; at < TAR_BLOCK; at++) sum += at >= start && at < start + length ? 0x20 : (block[at] ?? 0);
  return sum;
};

/**
 * Whether the block has a valid checksum. Some old tars summed the bytes as signed values, so either sum is accepted.
 */
export const isHeader = (block: Buffer): boolean => {
  if (block.length < TAR_BLOCK) return false;
  const recorded = Number.parseInt(readText(block, USTAR.checksum), 8);
  return recorded === sumOf(block) || recorded === sumOf(new Int8Array(block));
};

export const fitsField = (value: bigint, { length }: Field): boolean =>
  value >= 0n && value < 1n << BigInt(3 * (length - 1));

export type HeaderValues = { readonly [Name in keyof typeof USTAR]?: string | bigint };

/**
 * Encodes a ustar header. Text that does not fit its field is truncated, and a number that does not is written as 0.
 */
export const encodeHeader = (values: HeaderValues): Buffer => {
  const block = Buffer.alloc(TAR_BLOCK);
  const put = (field: Field, value: string | bigint): void => {
    const digits = (number: bigint): string => number.toString(8).padStart(field.length - 1, "0");
    const text = typeof value === "string" ? value : digits(fitsField(value, field) ? value : 0n);
    block.write(text.slice(0, field.length), field.start, "latin1");
  };
  const all = { mode: 0o644n, uid: 0n, gid: 0n, mtime: 0n, magic: USTAR_MAGIC, version: "00", ...values };
  for (const [name, value] of Object.entries(all)) put(USTAR[name as keyof typeof USTAR], value);
  put(USTAR.checksum, `${sumOf(block).toString(8).padStart(6, "0")}\0 `);
  return block;
};
