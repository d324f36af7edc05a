/**
 * Encodes and decodes pax records, "LENGTH KEY=VALUE\n", and their values. Text is latin1: each character holds one raw
 * byte.
 */
import type { Timestamp } from "../../ffi/clock.ts";
import { ArchiveError, corrupt, quoted } from "./archive-error.ts";

export type PaxRecord = readonly [key: string, value: string];

const FORMAT_VERSION = 1;

/** memfsd stores its own data in `comment` records, the only keyword that every tar ignores without a warning. */
export const VERSION_COMMENT: string = `memfsd export, format ${FORMAT_VERSION}`;
export const SOCKET_COMMENT = "memfsd socket";

export const requireKnownVersion = (comment: string): void => {
  const version = Number(/^memfsd export, format (\d+)/.exec(comment)?.[1]);
  if (version > FORMAT_VERSION) {
    throw new ArchiveError(`it is an export in format ${version}, which needs a newer memfsd than this one`);
  }
};

/** LENGTH is the length of the whole record, including the digits of LENGTH itself. */
export const encodeRecord = ([key, value]: PaxRecord): string => {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
};

export function* decodeRecords(text: string): Generator<PaxRecord> {
  const start = /(\d{1,20}) ([^=]+)=/y;
  for (let at = 0; at < text.length && text[at] !== "\0"; ) {
    start.lastIndex = at;
    const [, length, key] = start.exec(text) ?? [];
    const end = at + Number(length);
    if (key === undefined || end <= start.lastIndex || text[end - 1] !== "\n")
      throw corrupt("a pax record is malformed");
    yield [key, text.slice(start.lastIndex, end - 1)];
    at = end;
  }
}

export const decodeCount = (label: string, text: string | undefined): bigint => {
  if (text === undefined) throw corrupt(`${label} is missing`);
  if (!/^\d{1,30}$/.test(text)) throw corrupt(`${label} is ${quoted(text)}, which is not a number`);
  return BigInt(text);
};

const NANOSECONDS_PER_SECOND = 1_000_000_000n;

/** A pax time is one signed decimal: half a second before 1970 is -0.5, whereas a timespec holds -1 s plus 500 ms. */
export const encodeTime = ({ seconds, nanoseconds }: Timestamp): string => {
  if (nanoseconds === 0) return String(seconds);
  const total = seconds * NANOSECONDS_PER_SECOND + BigInt(nanoseconds);
  const digits = String(total < 0n ? -total : total).padStart(10, "0");
  return `${total < 0n ? "-" : ""}${digits.slice(0, -9)}.${digits.slice(-9)}`;
};

export const decodeTime = (label: string, text: string): Timestamp => {
  const [, whole, fraction = ""] = /^(-?\d{1,30})(?:\.(\d*))?$/.exec(text) ?? [];
  if (whole === undefined) throw corrupt(`${label} is ${quoted(text)}, which is not a time`);
  const total = BigInt(whole + fraction.slice(0, 9).padEnd(9, "0"));
  const nanoseconds = ((total % NANOSECONDS_PER_SECOND) + NANOSECONDS_PER_SECOND) % NANOSECONDS_PER_SECOND;
  return { seconds: (total - nanoseconds) / NANOSECONDS_PER_SECOND, nanoseconds: Number(nanoseconds) };
};
