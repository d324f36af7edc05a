/**
 * System calls on file descriptors. Unless its type says otherwise, each returns its result or a negative errno.
 * Buffers are passed to libc as typed arrays, never as addresses, so they are not collected or moved during the call.
 */
import { O_CLOEXEC, O_NONBLOCK } from "./constants.ts";
import { check } from "./errno.ts";
import { bind, withErrno } from "./library.ts";

const libc = bind({
  open: { args: ["cstring", "i32"], returns: "i32" },
  close: { args: ["i32"], returns: "i32" },
  read: { args: ["i32", "buffer", "u64"], returns: "i32" },
  write: { args: ["i32", "buffer", "u64"], returns: "i32" },
  pread: { args: ["i32", "buffer", "buffer_length", "i64"], returns: "i32" },
  pwrite: { args: ["i32", "buffer", "buffer_length", "i64"], returns: "i32" },
  fallocate: { args: ["i32", "i32", "i64", "i64"], returns: "i32" },
  fcntl: { args: ["i32", "i32", "i32"], returns: "i32" },
  ppoll: { args: ["buffer", "u64", "ptr", "ptr"], returns: "i32" },
  ftruncate: { args: ["i32", "i64"], returns: "i32" },
  flock: { args: ["i32", "i32"], returns: "i32" },
  mkfifo: { args: ["cstring", "u32"], returns: "i32" },
  pipe2: { args: ["buffer", "i32"], returns: "i32" },
  splice: { args: ["i32", "ptr", "i32", "ptr", "u64", "u32"], returns: "i32" },
  memfd_create: { args: ["cstring", "u32"], returns: "i32" },
  eventfd: { args: ["u32", "i32"], returns: "i32" },
});

const F_SETFD = 2;
const FD_CLOEXEC = 1;
const F_GETFL = 3;
const F_SETFL = 4;
const F_SETPIPE_SZ = 1031;
const SPLICE_F_NONBLOCK = 2;
const MFD_CLOEXEC = 1;
const POLLIN = 1;
const POLLPRI = 2;
const POLLOUT = 4;
const LOCK_EX_NB = 2 | 4;

export const open = (path: string, flags: number): number => withErrno(libc.open(path, flags | O_CLOEXEC));

export const close = (fd: number): number => withErrno(libc.close(fd));

export const read = (fd: number, into: Uint8Array): number => withErrno(libc.read(fd, into, into.length));

/** Writes the first `length` bytes. */
export const write = (fd: number, bytes: Uint8Array, length: number = bytes.length): number =>
  withErrno(libc.write(fd, bytes, Math.min(length, bytes.length)));

export const pread = (fd: number, into: Uint8Array, offset: bigint): number =>
  withErrno(libc.pread(fd, into, into, offset));

export const pwrite = (fd: number, bytes: Uint8Array, offset: bigint): number =>
  withErrno(libc.pwrite(fd, bytes, bytes, offset));

export const fallocate = (fd: number, mode: number, offset: bigint, length: bigint): number =>
  withErrno(libc.fallocate(fd, mode, offset, length));

export const ftruncate = (fd: number, size: bigint): number => withErrno(libc.ftruncate(fd, size));

export const mkfifo = (path: string, mode: number): number => withErrno(libc.mkfifo(path, mode));

/** Creates a non-blocking pipe with a capacity of at least `size` bytes. Undefined if the system refuses. */
export const pipe = (size: number): { readonly readEnd: number; readonly writeEnd: number } | undefined => {
  const fds = new Int32Array(2);
  if (libc.pipe2(fds, O_CLOEXEC | O_NONBLOCK) < 0) return undefined;
  const [readEnd = -1, writeEnd = -1] = fds;
  if (libc.fcntl(writeEnd, F_SETPIPE_SZ, size) >= size) return { readEnd, writeEnd };
  fds.forEach(close);
  return undefined;
};

/** Creates a pipe as a shell does: reads and writes wait. */
export const blockingPipe = (): { readonly readEnd: number; readonly writeEnd: number } => {
  const fds = new Int32Array(2);
  check("pipe2", withErrno(libc.pipe2(fds, O_CLOEXEC)));
  const [readEnd = -1, writeEnd = -1] = fds;
  return { readEnd, writeEnd };
};

/** splice(2). `offset` is the position to read at in `from`, and must be undefined if `from` is a pipe. */
export const splice = (from: number, offset: bigint | undefined, to: number, length: number): number =>
  withErrno(
    libc.splice(from, offset === undefined ? null : BigInt64Array.of(offset), to, null, length, SPLICE_F_NONBLOCK),
  );

export const setNonBlocking = (fd: number): number => {
  const flags = withErrno(libc.fcntl(fd, F_GETFL, 0));
  return flags < 0 ? flags : withErrno(libc.fcntl(fd, F_SETFL, flags | O_NONBLOCK));
};

export const setBlocking = (fd: number): number => {
  const flags = withErrno(libc.fcntl(fd, F_GETFL, 0));
  return flags < 0 ? flags : withErrno(libc.fcntl(fd, F_SETFL, flags & ~O_NONBLOCK));
};

export const keepOpenOnExec = (fd: number): number => withErrno(libc.fcntl(fd, F_SETFD, 0));

export const closeOnExec = (fd: number): number => withErrno(libc.fcntl(fd, F_SETFD, FD_CLOEXEC));

/** Takes an exclusive flock(2), or fails with EAGAIN. */
export const tryLock = (fd: number): number => withErrno(libc.flock(fd, LOCK_EX_NB));

/** Whether a write of up to a page would return at once. */
export const isWritable = (fd: number): boolean =>
  libc.ppoll(Int32Array.of(fd, POLLOUT), 1, new Int32Array(4), null) > 0;

/** Whether POLLPRI is pending, by which a mount table says that it has changed since this was last asked. */
export const hasUrgentEvent = (fd: number): boolean =>
  libc.ppoll(Int32Array.of(fd, POLLPRI), 1, new Int32Array(4), null) > 0;

export interface Poll {
  /**
   * Sleeps until a descriptor is readable or has an error, but no longer than `milliseconds` if given. Returns the
   * number of such descriptors, 0 on timeout, or a negative errno.
   */
  wait(milliseconds?: number): number;
  /** Whether the last `wait` reported an event on `fd`. */
  isReady(fd: number): boolean;
}

export const makePoll = (fds: ReadonlyArray<number>): Poll => {
  const pollfds = Int32Array.from(fds.flatMap((fd) => [fd, POLLIN]));
  const timeout = new Int32Array(4);
  return {
    wait(milliseconds) {
      timeout[0] = (milliseconds ?? 0) / 1000;
      timeout[2] = ((milliseconds ?? 0) % 1000) * 1e6;
      return withErrno(libc.ppoll(pollfds, fds.length, milliseconds === undefined ? null : timeout, null));
    },
    // `revents` is the upper half of the word that holds `events`.
    isReady: (fd) => (pollfds[2 * fds.indexOf(fd) + 1] ?? 0) >>> 16 !== 0,
  };
};

export const memfdCreate = (name: string): number => withErrno(libc.memfd_create(name, MFD_CLOEXEC));

export const eventfd = (): number => withErrno(libc.eventfd(0, O_CLOEXEC | O_NONBLOCK));
