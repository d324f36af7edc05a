/** Parsers for option values. On failure, each returns a description of the input that it expected. */
import * as Result from "effect/Result";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { parseWithUnit } from "../support/units.ts";

export type Parsed<Value> = Result.Result<Value, string>;

/** Parses a size into bytes, up to 8 EiB. A percentage is relative to `memory`. */
export const parseBytes = (text: string, memory: number): Parsed<number> => {
  const percent = /^(\d+(?:\.\d+)?) ?%$/.exec(text)?.[1];
  const bytes = percent === undefined ? parseWithUnit(text) : (Number(percent) / 100) * memory;
  if (bytes === undefined) return Result.fail("a size such as 512M, 8Mi, 1.5G or 50%");
  return bytes <= 2 ** 63 ? Result.succeed(Math.ceil(bytes)) : Result.fail("a size of at most 8E");
};

/** As on tmpfs, zero means no limit. */
const orUnlimited = (count: number): number => (count === 0 ? Number.POSITIVE_INFINITY : count);

/** Parses a size limit, and returns it as a number of blocks, rounded up. */
export const parseSizeLimit = (text: string, memory: number): Parsed<number> =>
  Result.map(parseBytes(text, memory), (bytes) => orUnlimited(Math.ceil(bytes / BLOCK_SIZE)));

export const parseCountLimit = (text: string): Parsed<number> => {
  const count = /b$/i.test(text) ? undefined : parseWithUnit(text);
  if (count === undefined) return Result.fail("a count such as 1000, 64k or 1m");
  return count <= 2 ** 42 ? Result.succeed(orUnlimited(Math.ceil(count))) : Result.fail("a count of at most 4t");
};

export const parseMode = (text: string): Parsed<number> =>
  /^0*[0-7]{1,4}$/.test(text) ? Result.succeed(Number.parseInt(text, 8)) : Result.fail("an octal mode such as 1777");

/** Parses a uid or gid. 4294967295 is refused: it is `(uid_t) -1`, which Linux reserves to mean "no id". */
export const parseId = (text: string): Parsed<number> =>
  /^\d+$/.test(text) && Number(text) < 2 ** 32 - 1
    ? Result.succeed(Number(text))
    : Result.fail("a numeric id from 0 to 4294967294");

export const parseChoice = <Choice extends string>(text: string, choices: ReadonlyArray<Choice>): Parsed<Choice> =>
  Result.fromNullishOr(
    choices.find((choice) => choice === text.toLowerCase()),
    () => `one of ${choices.join(", ")}`,
  );

export const parseBoolean = (text: string): Parsed<boolean> => {
  if (/^(1|true|yes|on)$/i.test(text)) return Result.succeed(true);
  return /^(0|false|no|off)$/i.test(text) ? Result.succeed(false) : Result.fail("true or false");
};

export interface Address {
  /** `*` for every address of the machine, IPv4 and IPv6. */
  readonly hostname: string;
  readonly port: number;
}

/** The host is required, so that nobody listens on all interfaces by accident. */
export const parseAddress = (text: string): Parsed<Address> => {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+|\*)):(\d{1,5})$/i.exec(text) ?? [];
  const hostname = bracketed ?? plain;
  return hostname !== undefined && Number(port) < 65536
    ? Result.succeed({ hostname, port: Number(port) })
    : Result.fail("HOST:PORT, such as 127.0.0.1:9469 or [::1]:9469, or *:9469 for all addresses");
};

export const parseText = (text: string): Parsed<string> =>
  text === "" || text.includes("\0") ? Result.fail("a name") : Result.succeed(text);
