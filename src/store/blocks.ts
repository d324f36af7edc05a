/** Byte offsets go up to 2^63 - 1, so they are bigints. Block numbers stay below 2^51, so they fit a number. */
export const END_OF_BLOCKS: number = 2 ** 51;

/** The block that holds the byte at `offset`. */
export const blockOf = (offset: bigint): number => Number(offset >> 12n);

/** The first block that starts at `offset` or later. */
export const blockAfter = (offset: bigint): number => Number((offset + 4095n) >> 12n);

export const offsetInBlock = (offset: bigint): number => Number(offset & 4095n);
export const offsetOf = (block: number): bigint => BigInt(block) << 12n;
export const blocksFor = (bytes: number): number => Math.ceil(bytes / 4096);

/** Up to `length` bytes from `start`. That is usually all of them, which needs no new view. */
export const partOf = (bytes: Uint8Array, start: number, length: number): Uint8Array =>
  start === 0 && length >= bytes.length ? bytes : bytes.subarray(start, start + length);
