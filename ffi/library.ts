import { dlopen, type FFIFunction, type Library, type Pointer, read } from "bun:ffi";

/** musl's loader answers to glibc's name too, so one name serves both. */
const LIBC = "libc.so.6";

/** Binds functions of the C library. */
export const bind = <const Functions extends Record<string, FFIFunction>>(
  functions: Functions,
): Library<Functions>["symbols"] => dlopen(LIBC, functions).symbols;

/** errno is thread-local, and every thread loads its own copy of this module. */
const errnoAddress = bind({ __errno_location: { returns: "ptr" } }).__errno_location() as Pointer;

/**
 * Turns libc's "-1 and errno" into the kernel's "negative errno".
 * Wrap the call itself: anything that runs in between may overwrite errno.
 */
export const withErrno = (result: number | bigint): number =>
  result < 0 ? -read.i32(errnoAddress, 0) : Number(result);
