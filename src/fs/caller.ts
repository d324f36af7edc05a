import type { Capability } from "../../ffi/constants.ts";

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** The process that made a call. Its two methods may read /proc, which is slow, so call them only when needed. */
export interface Caller extends Owner {
  isCapable(capability: Capability): boolean;
  isInGroup(gid: number): boolean;
}
