import { type Pointer, toArrayBuffer } from "bun:ffi";
import { bind } from "./library.ts";

const libc = bind({
  calloc: { args: ["u64", "u64"], returns: "ptr" },
  free: { args: ["ptr"], returns: "void" },
  getpagesize: { returns: "i32" },
});

export const PAGE_SIZE: number = libc.getpagesize();

/**
 * Calls `use` with zeroed memory whose address cannot change, for C structs that point to one another. The memory is
 * freed when `use` returns, so no reference to it may be kept.
 */
export const withFixedMemory = <A>(length: number, use: (memory: DataView, address: number) => A): A => {
  const address = libc.calloc(1, length) as Pointer | null;
  if (address === null) throw new Error("calloc: out of memory");
  try {
    return use(new DataView(toArrayBuffer(address, 0, length)), address);
  } finally {
    libc.free(address);
  }
};
