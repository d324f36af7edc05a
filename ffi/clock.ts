import { check } from "./errno.ts";
import { memfdCreate } from "./io.ts";
import { bind, withErrno } from "./library.ts";

const libc = bind({
  futimens: { args: ["i32", "ptr"], returns: "i32" },
  syscall: { args: ["i64", "i32", "buffer", "i32", "u32", "buffer"], returns: "i32" },
});

/** An instant, as `struct timespec` holds it. Seconds are negative before 1970; nanoseconds never are. */
export interface Timestamp {
  readonly seconds: bigint;
  readonly nanoseconds: number;
}

export type Clock = () => Timestamp;

/** Called by number, because older C libraries have neither `statx` nor `fstat` as a function. */
const SYS_STATX = process.arch === "arm64" ? 291 : 332;
const AT_EMPTY_PATH = 0x1000;
const STATX_CTIME = 0x80;
const EMPTY_PATH = new Uint8Array(1);

/** `struct statx`, and the offset of the change time in it. */
const STATX_SIZE = 256;
const CTIME_OFFSET = 96;

/**
 * Returns a clock that gives the time that the kernel would put on a file now. It touches a file of its own and reads
 * the time back, because clock_gettime(2) has no such clock.
 *
 * The kernel stamps files with the time of its last tick, so CLOCK_REALTIME runs milliseconds ahead of them. From Linux
 * 6.13 it takes an exact time where a file's last one has been looked at, and stamps no file earlier from then on, so
 * CLOCK_REALTIME_COARSE runs behind. This clock is in order with other filesystems both ways, and from 6.13 it never
 * gives the same time twice.
 */
export const fileClock = (): Clock => {
  const fd = check("memfd_create", memfdCreate("clock"));
  const status = new DataView(new ArrayBuffer(STATX_SIZE));
  // Timestamps within the same second share this bigint, which saves memory when a million files store theirs.
  let currentSecond = 0n;
  return () => {
    check("futimens", withErrno(libc.futimens(fd, null)));
    check("statx", withErrno(libc.syscall(SYS_STATX, fd, EMPTY_PATH, AT_EMPTY_PATH, STATX_CTIME, status)));
    const seconds = status.getBigInt64(CTIME_OFFSET, true);
    if (seconds !== currentSecond) currentSecond = seconds;
    return { seconds: currentSecond, nanoseconds: status.getUint32(CTIME_OFFSET + 8, true) };
  };
};

/** Wraps a clock that may stand still, adding a nanosecond for each reading until it moves. It may still be set back. */
export const neverRepeating = (clock: Clock): Clock => {
  let last: Timestamp | undefined;
  let repeats = 0;
  return () => {
    const time = clock();
    repeats = time.nanoseconds === last?.nanoseconds && time.seconds === last.seconds ? repeats + 1 : 0;
    last = time;
    if (repeats === 0) return time;
    const nanoseconds = time.nanoseconds + repeats;
    return nanoseconds < 1e9
      ? { seconds: time.seconds, nanoseconds }
      : { seconds: time.seconds + 1n, nanoseconds: nanoseconds - 1e9 };
  };
};
