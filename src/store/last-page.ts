import { errnos } from "../../ffi/errno.ts";
import { close, fallocate, memfdCreate } from "../../ffi/io.ts";

/** No page that begins below this offset can be the last one that a file may have. */
const FAR_FROM_LAST_PAGE = 2n ** 63n - 2n ** 20n;

/**
 * Whether tmpfs refuses to reserve space up to `end` as too large. Newer kernels do within the last page that a file may
 * have, and older ones do not. A memfd is a file of tmpfs, so we ask one.
 */
export const isTooFarToReserve = (end: bigint): boolean => {
  if (end < FAR_FROM_LAST_PAGE) return false;
  const fd = memfdCreate("probe");
  if (fd < 0) return false;
  const result = fallocate(fd, 0, end - 1n, 1n);
  close(fd);
  return result === -errnos.EFBIG;
};
