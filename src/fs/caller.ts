import type { Capability } from "../../ffi/constants.ts";

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** The process behind a call. Its two questions are slow to answer, so they are asked last. */
export interface Caller extends Owner {
  isCapable(capability: Capability): boolean;
  isInGroup(gid: number): boolean;
}
