import type { Capability } from "../../ffi/constants.ts";

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** The process that made a call. Its two methods may read /proc, which is slow, so call them only when needed. */
export interface Caller extends Owner {
  /** Whether the kernel has already taken set-group-ID from a new file's mode, if the caller may not have it. */
  readonly isNewModeChecked?: boolean;
  /** Root of a user namespace has capabilities only over a `file` whose owner and group that namespace maps. */
  isCapable(capability: Capability, file?: Owner): boolean;
  isInGroup(gid: number): boolean;
}
