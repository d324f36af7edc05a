/** Twelve bits of major and twenty of minor number, packed as mknod(2) takes them. */

export const packDevice = (major: number, minor: number): number =>
  ((minor & 0xff) | (major << 8) | ((minor >>> 8) << 20)) >>> 0;

export const unpackDevice = (device: number): { readonly major: number; readonly minor: number } => ({
  major: (device >>> 8) & 0xfff,
  minor: (device & 0xff) | ((device >>> 20) << 8),
});
