/**
 * Starts a program as a shell would, with raw bytes as arguments and with inherited descriptors. `Bun.spawn` accepts
 * only UTF-8, and closes every descriptor that is not listed in its options.
 */
import { constants } from "node:os";
import { bind } from "./library.ts";
import { withFixedMemory } from "./memory.ts";

const libc = bind({
  posix_spawnattr_init: { args: ["buffer"], returns: "i32" },
  posix_spawnattr_setflags: { args: ["buffer", "i16"], returns: "i32" },
  posix_spawnattr_setsigdefault: { args: ["buffer", "buffer"], returns: "i32" },
  posix_spawnattr_setsigmask: { args: ["buffer", "buffer"], returns: "i32" },
  posix_spawnp: { args: ["buffer", "buffer", "ptr", "buffer", "buffer", "buffer"], returns: "i32" },
  waitpid: { args: ["i32", "buffer", "i32"], returns: "i32" },
});

const POSIX_SPAWN_SETSIGDEF_AND_SETSIGMASK = 4 | 8;
const WNOHANG = 1;

/** Larger than `posix_spawnattr_t` in any C library. */
const ATTRIBUTES_SIZE = 1024;

const signalSet = (...signals: ReadonlyArray<number>): Uint32Array =>
  new Uint32Array(32).fill(
    signals.reduce((mask, signal) => mask | (1 << (signal - 1)), 0),
    0,
    1,
  );

/**
 * Arguments and `NAME=value` entries are latin1 strings: each character holds one raw byte. Returns the process id, or
 * a negative errno.
 */
export const spawn = (args: ReadonlyArray<string>, environment: ReadonlyArray<string>): number => {
  const strings = Buffer.from([...args, ...environment].map((text) => `${text}\0`).join(""), "latin1");
  return withFixedMemory(strings.length, (memory, address) => {
    new Uint8Array(memory.buffer).set(strings);
    let next = address;
    const pointersTo = (texts: ReadonlyArray<string>): BigUint64Array => {
      const pointers = new BigUint64Array(texts.length + 1);
      for (const [index, text] of texts.entries()) {
        pointers[index] = BigInt(next);
        next += text.length + 1;
      }
      return pointers;
    };
    const attributes = new Uint8Array(ATTRIBUTES_SIZE);
    libc.posix_spawnattr_init(attributes);
    libc.posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGDEF_AND_SETSIGMASK);
    // Bun sets these two signals to SIG_IGN, which the child would otherwise inherit.
    libc.posix_spawnattr_setsigdefault(attributes, signalSet(constants.signals.SIGPIPE, constants.signals.SIGXFSZ));
    libc.posix_spawnattr_setsigmask(attributes, signalSet());
    const pid = new Int32Array(1);
    const errno = libc.posix_spawnp(pid, strings, null, attributes, pointersTo(args), pointersTo(environment));
    return errno === 0 ? (pid[0] as number) : -errno;
  });
};

/**
 * Reaps a child without blocking. Returns its exit status, or 128 plus the signal number if it was killed, as a shell
 * does. Undefined while it is still running.
 */
export const reap = (pid: number): number | undefined => {
  const waitStatus = new Int32Array(1);
  if (libc.waitpid(pid, waitStatus, WNOHANG) !== pid) return undefined;
  const [status = 0] = waitStatus;
  return status & 0x7f ? 128 + (status & 0x7f) : (status >> 8) & 0xff;
};
