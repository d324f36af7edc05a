import type { Timestamp } from "../../ffi/clock.ts";
import { FS_NOATIME_FL } from "../../ffi/constants.ts";
import type { Filesystem } from "./filesystem.ts";
import type { Inode } from "./inode.ts";

const DAY_SECONDS = 24n * 60n * 60n;

const isAfter = (a: Timestamp, b: Timestamp): boolean =>
  a.seconds === b.seconds ? a.nanoseconds > b.nanoseconds : a.seconds > b.seconds;

/**
 * Updates the access time after a read. Under `relatime` it does so only if the inode has changed since the last access
 * time, or that time is at least a day old.
 */
export const markAccessed = (fs: Filesystem, inode: Inode): void => {
  const { accessTimes, directoryAccessTimes } = fs.options;
  if (accessTimes === "noatime" || inode.flags & FS_NOATIME_FL) return;
  if (inode.kind === "directory" && !directoryAccessTimes) return;
  const now = fs.now();
  const { accessTime } = inode;
  const isRecent =
    isAfter(accessTime, inode.modifyTime) &&
    isAfter(accessTime, inode.changeTime) &&
    now.seconds - accessTime.seconds < DAY_SECONDS;
  if (accessTimes === "relatime" && isRecent) return;
  fs.beforeChange(inode);
  inode.accessTime = now;
};
