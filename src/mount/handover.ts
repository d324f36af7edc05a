/**
 * How a pod's sidecar gets its mount from the CSI driver. A volume holds a socket and a directory. The sidecar connects
 * and sends `REQUEST`. The driver answers with a line of JSON, and after a grant with two descriptors: the mounted
 * /dev/fuse, and a lock that shows the driver that the sidecar is alive. Drivers and sidecars are upgraded separately,
 * so both must keep understanding this.
 */
import type { Mount } from "../support/mount-table.ts";

export const SOCKET_NAME = "socket";
export const MOUNTPOINT_NAME = "scratch";

/** A volume is a tmpfs whose source has a hash of its id, and says whether it is read-only. */
export const isVolume = ({ type, source, root }: Mount): boolean =>
  type === "tmpfs" && root === "/" && /^memfsd-csi-[\da-f]{32}-(ro|rw)$/.test(source);

/** It has no parameters: a pod chooses nothing about the mount. */
export const REQUEST = "memfsd mount 1\n";

/** An answer is padded with spaces to this many bytes, so that reading it cannot consume a descriptor. */
export const ANSWER_LENGTH = 256;

export type Answer =
  /** The mount's device, as `major:minor`. Before Linux 6.16 a descriptor does not tell it. */
  | { readonly device: string }
  /** `isTemporary` means that the same request may succeed in a moment. */
  | { readonly error: string; readonly isTemporary: boolean };
