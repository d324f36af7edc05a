/** Faults of particular kernels that decide which features memfsd asks for. */

/** From Linux 6.9 to 6.18.2, read-ahead on a file opened without a message can deadlock against memory reclaim. */
export const canSkipOpen = (kernelRelease: string): boolean => {
  const [major = 0, minor = 0, patch = 0] = kernelRelease.split(".").map((part) => Number.parseInt(part, 10) || 0);
  return !(major === 6 && minor >= 9 && (minor < 18 || (minor === 18 && patch <= 2)));
};
