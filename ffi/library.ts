import { dlopen, type FFIFunction, type Library, type Pointer, read } from "bun:ffi";

/** musl's dynamic loader also resolves glibc's library name to itself, so this name works on both. */
const LIBC = "libc.so.6";

/** Binds functions of the C library. */
export const bind = <const Functions extends Record<string, FFIFunction>>(
  functions: Functions,
): Library<Functions>["symbols"] => dlopen(LIBC, functions).symbols;

/** errno is thread-local, and every thread loads its own copy of this module. */
const errnoAddress = bind({ __errno_location: { returns: "ptr" } }).__errno_location() as Pointer;

/**
 * Converts libc's convention for failure (return -1 and set errno) to the kernel's (return a negative errno). Apply it
 * directly to the call: any code that runs in between may overwrite errno.
 */
export const withErrno = (result: number | bigint): number =>
  result < 0 ? -read.i32(errnoAddress, 0) : Number(result);
