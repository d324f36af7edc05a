/** Reads and writes: which bytes they move, and how they come out short or corrupted. */
import * as Effect from "effect/Effect";
import { check } from "../../ffi/errno.ts";
import { pread } from "../../ffi/io.ts";
import { readableLength } from "../fs/contents.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import type { RegularFile } from "../fs/inode.ts";
import type { Data, RequestOf } from "../protocol/operations.ts";
import type { Call } from "../server/calls/describe.ts";
import type { Interception, Proceed } from "../server/calls/intercept.ts";

export const TRANSFER_OPS = ["read", "write"] as const;

export const isTransferOp = (op: string): op is Transfer["op"] => op === "read" || op === "write";

/** The bytes of a file from `start` up to, but without, `end`. */
export interface Span {
  readonly start: bigint;
  readonly end: bigint;
}

/** The bytes that a read or a write would move. Those of a read stop at the file's end. */
export interface Transfer extends Span {
  readonly op: (typeof TRANSFER_OPS)[number];
  readonly file: RegularFile;
  readonly isPaging: boolean;
}

/** Whether the kernel is filling or writing back the page of a mapping. It would take a short count for the file's end. */
export const isPaging = ({ op }: Call, request: unknown): boolean =>
  op === "read"
    ? !(request as RequestOf<"READ">).read_flags.lockowner
    : (request as RequestOf<"WRITE">)[0].write_flags.cache === true;

/** Undefined for any other call, and for a file that has gone stale. */
export const transferOf = (fs: Filesystem, { call, header, request }: Interception): Transfer | undefined => {
  const { op, offset: start } = call;
  if (!isTransferOp(op) || start === undefined) return undefined;
  const file = fs.find(header.nodeid);
  if (file?.kind !== "file") return undefined;
  const length =
    op === "read"
      ? readableLength(file, start, (request as RequestOf<"READ">).size)
      : (request as RequestOf<"WRITE">)[1].length;
  return { op, file, start, end: start + BigInt(length), isPaging: isPaging(call, request) };
};

export const shortened = ({ op }: Call, most: number, proceed: Proceed): Proceed =>
  op === "read"
    ? (request) =>
        proceed({ ...(request as RequestOf<"READ">), size: Math.min((request as RequestOf<"READ">).size, most) })
    : (request) => {
        const [fields, bytes] = request as RequestOf<"WRITE">;
        return proceed([fields, bytes.subarray(0, most)]);
      };

/** The part of some bytes, which belong at `offset` in their file, that lies within a place. */
const within = (bytes: Uint8Array, offset: bigint, { start, end }: Span): Uint8Array =>
  bytes.subarray(Math.max(0, Number(start - offset)), Math.max(0, Number(end - offset)));

/** Inverts one byte, within the place if there is one. A read leaves the file whole; a write stores the damage. */
export const corrupted = (
  { op, offset = 0n }: Call,
  { random, place }: { readonly random: () => number; readonly place: Span | undefined },
  proceed: Proceed,
): Proceed => {
  const damage = (all: Uint8Array): void => {
    const bytes = place === undefined ? all : within(all, offset, place);
    if (bytes.length > 0) (bytes[Math.floor(random() * bytes.length)] as number) ^= 0xff;
  };
  const damaged = (data: Data): Data => ({
    length: data.length,
    fill(into) {
      if ("fill" in data) data.fill(into);
      else check("pread", pread(data.fd, into, data.offset));
      damage(into);
    },
  });
  return (request) => {
    if (op === "read") return Effect.map(proceed(request), (data) => damaged(data as Data));
    damage((request as RequestOf<"WRITE">)[1]);
    return proceed(request);
  };
};
