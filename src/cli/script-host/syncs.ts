/** What a watched call means for one mount. Only /proc is asked, since a call to the mount itself could be held. */
import { O_PATH } from "../../../ffi/constants.ts";
import { PAGE_SIZE } from "../../../ffi/memory.ts";
import { MS_INVALIDATE, MS_SYNC } from "../../../ffi/seccomp.ts";
import type { WorkloadRun } from "../../client/explore.ts";
import type { MappedRange } from "../../control/exploring.ts";
import { parseMountTable } from "../../support/mount-table.ts";
import { fieldOf, readIfPresent } from "../../support/proc.ts";
import { sharedMappings } from "./mappings.ts";
import type { WatchedCall } from "./messages.ts";

/** The device of a descriptor that syncfs(2) accepts. */
const deviceOf = (thread: number, fd: number): string | undefined => {
  const info = readIfPresent(`/proc/${thread}/fdinfo/${fd}`);
  if (Number.parseInt(fieldOf(info, "flags") ?? "0", 8) & O_PATH) return undefined;
  const mountId = Number(fieldOf(info, "mnt_id"));
  const deviceSeenBy = (viewer: number | "self"): string | undefined =>
    parseMountTable(readIfPresent(`/proc/${viewer}/mountinfo`) ?? "").find(({ id }) => id === mountId)?.device;
  // The thread may have a mount namespace of its own.
  return deviceSeenBy("self") ?? deviceSeenBy(thread);
};

/** The kernel syncs each mapping in the range by itself, in the order of their addresses. */
const syncedRanges = ({ thread, args }: WatchedCall, device: string): ReadonlyArray<MappedRange> => {
  const [address = 0, length = 0, flags = 0] = args.map(Number);
  const isValid = address % PAGE_SIZE === 0 && (flags & ~MS_INVALIDATE) === MS_SYNC;
  if (!isValid || length === 0) return [];
  const limit = address + Math.ceil(length / PAGE_SIZE) * PAGE_SIZE;
  return sharedMappings(thread, device, address, limit).map(({ inode, start, end, offset }) => ({
    inode,
    start: offset + (Math.max(start, address) - start),
    end: offset + (Math.min(end, limit) - start),
  }));
};

/** Tells the daemon of a call, if it concerns the mount with that device. */
export const reportSync = async (
  call: WatchedCall,
  device: string,
  run: Pick<WorkloadRun, "sync" | "msync">,
): Promise<void> => {
  const { name, thread, args } = call;
  if (name === "msync") {
    const ranges = syncedRanges(call, device);
    if (ranges.length > 0) await run.msync(thread, ranges);
  } else if (name === "sync" || deviceOf(thread, Number(args[0])) === device) {
    await run.sync(thread);
  }
};
