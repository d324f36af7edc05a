/** Numbers and names as messages show them. */

const UNITS = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"] as const;

export const formatBytes = (bytes: number): string => {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${UNITS[power]}`;
};

export const formatCount = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ",");

/** A path as text. Bytes that are not UTF-8 become lone surrogates, U+DC80 to U+DCFF, so none is lost. */
export const decodePath = (bytes: string): string =>
  bytes.replace(
    /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g,
    (sequence) => {
      const text = Buffer.from(sequence, "latin1").toString();
      const isValid = Buffer.from(text).toString("latin1") === sequence;
      return isValid
        ? text
        : String.fromCharCode(...Array.from(Buffer.from(sequence, "latin1"), (byte) => 0xdc00 + byte));
    },
  );

export const encodePath = (text: string): string =>
  text.replace(/[^\0-\x7f]/gu, (character) => {
    const code = character.codePointAt(0) as number;
    return code >= 0xdc80 && code <= 0xdcff
      ? String.fromCharCode(code - 0xdc00)
      : Buffer.from(character).toString("latin1");
  });

const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;

/** Users' text with control characters spelled out, so that it cannot forge a line or drive a terminal. */
export const printable = (text: string): string =>
  text.replace(UNPRINTABLE, (character) => {
    const code = character.charCodeAt(0);
    // A lone surrogate stands for a byte that is not UTF-8.
    if (code >= 0xdc80 && code <= 0xdcff) return `\\x${(code - 0xdc00).toString(16)}`;
    return code > 0xff ? `\\u${code.toString(16).padStart(4, "0")}` : `\\x${code.toString(16).padStart(2, "0")}`;
  });

/** A program's output as lines that are safe on a terminal, without its colours. */
export const printableLines = (text: string): ReadonlyArray<string> =>
  text
    .replaceAll("\t", "  ")
    .replace(/\p{Cc}\[[\d;]*m/gu, "")
    .trim()
    .split(/\r?\n/)
    .map(printable);

/** JSON that is safe on a terminal too. */
export const printableJson = (value: unknown): string =>
  JSON.stringify(value).replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
