import { O_RDONLY } from "../../ffi/constants.ts";
import * as io from "../../ffi/io.ts";
import { unwatchedSyncfs } from "../../ffi/seccomp.ts";

/** Makes the kernel send the writes that it has kept for a mount. If the mount cannot be opened, nothing is done. */
export const syncfs = async (path: string): Promise<void> => {
  const fd = io.open(path, O_RDONLY);
  if (fd < 0) return;
  // A command such as `memfsd snapshot` may be part of a workload, and makes nothing durable for it.
  unwatchedSyncfs(fd);
  io.close(fd);
};
