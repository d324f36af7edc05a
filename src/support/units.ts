/** Numbers with a binary unit, as people type sizes and counts. */

const UNITS = "kmgtpe";

/** A number with an optional binary unit: `512`, `8m`, `8Mi`, `8MiB`, `8 MB`, `1.5G`. */
export const parseWithUnit = (text: string): number | undefined => {
  const [, digits, unit] = /^(\d+(?:\.\d+)?)(?: ?([kmgtpe])i?b?| ?b)?$/i.exec(text) ?? [];
  if (digits === undefined || (unit === undefined && digits.includes("."))) return undefined;
  return Number(digits) * (unit === undefined ? 1 : 1024 ** (UNITS.indexOf(unit.toLowerCase()) + 1));
};

/** A size in bytes. Digits are exact past 2^53 too, where a number may have been rounded, and so is no valid size. */
export const exactBytes = (size: number | string): bigint | undefined => {
  if (typeof size === "number") return Number.isSafeInteger(size) && size >= 0 ? BigInt(size) : undefined;
  if (/^\d+$/.test(size)) return BigInt(size);
  const bytes = parseWithUnit(size);
  return bytes !== undefined && Number.isFinite(bytes) ? BigInt(Math.ceil(bytes)) : undefined;
};
