/** Looks up user and group ids by name. Names are latin1 strings: each character holds one raw byte. */
import { type Pointer, read } from "bun:ffi";
import { bind } from "./library.ts";

const libc = bind({
  getpwnam: { args: ["buffer"], returns: "ptr" },
  getgrnam: { args: ["buffer"], returns: "ptr" },
});

/** `struct passwd` and `struct group` both have their id after two pointers. */
const ID_OFFSET = 16;

const idIn = (record: Pointer | bigint | null): number | undefined =>
  record === null ? undefined : read.u32(record as Pointer, ID_OFFSET);

export const userId = (name: string): number | undefined => idIn(libc.getpwnam(Buffer.from(`${name}\0`, "latin1")));

export const groupId = (name: string): number | undefined => idIn(libc.getgrnam(Buffer.from(`${name}\0`, "latin1")));
