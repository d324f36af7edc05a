import { type Pointer, toArrayBuffer } from "bun:ffi";
import { check } from "./errno.ts";
import { bind, withErrno } from "./library.ts";

const libc = bind({
  mmap: { args: ["ptr", "u64", "i32", "i32", "i32", "i64"], returns: "i64" },
  getpagesize: { returns: "i32" },
  munmap: { args: ["ptr", "u64"], returns: "i32" },
});

export const PAGE_SIZE: number = libc.getpagesize();

const PROT_READ_WRITE = 3;
const MAP_PRIVATE_ANONYMOUS = 0x22;

/**
 * Calls `use` with zeroed memory whose address cannot change, for C structs that point to one another. The memory is
 * unmapped when `use` returns, so no reference to it may be kept.
 */
export const withFixedMemory = <A>(length: number, use: (memory: DataView, address: number) => A): A => {
  const address = check("mmap", withErrno(libc.mmap(null, length, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, -1, 0)));
  try {
    return use(new DataView(toArrayBuffer(address as Pointer, 0, length)), address);
  } finally {
    libc.munmap(address as Pointer, length);
  }
};
