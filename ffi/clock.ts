import { bind } from "./library.ts";

const libc = bind({ clock_gettime: { args: ["i32", "buffer"], returns: "i32" } });

/** An instant, as `struct timespec` holds it. Seconds are negative before 1970; nanoseconds never are. */
export interface Timestamp {
  readonly seconds: bigint;
  readonly nanoseconds: number;
}

const timespec = new DataView(new ArrayBuffer(16));

/** Timestamps within the same second share this bigint, which saves memory when a million files store theirs. */
let currentSecond = 0n;

export const clockGettime = (clock: number): Timestamp => {
  libc.clock_gettime(clock, timespec);
  const seconds = timespec.getBigInt64(0, true);
  if (seconds !== currentSecond) currentSecond = seconds;
  return { seconds: currentSecond, nanoseconds: timespec.getUint32(8, true) };
};
