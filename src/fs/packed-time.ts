/** How an inode stores its times. A number takes no memory beyond its field, and a `Timestamp` takes 32 bytes or more. */
import type { Timestamp } from "../../ffi/clock.ts";

/**
 * A time within 97 days of the daemon's start is one integer: the seconds since then, with the nanoseconds in the low 30
 * bits. That fills the 53 bits that a number holds exactly. Any other time stays a `Timestamp`, so none is rounded.
 */
export type PackedTime = number | Timestamp;

const START = Math.floor(Date.now() / 1000);
const STEPS_PER_SECOND = 2 ** 30;
const MOST_SECONDS = 2 ** 23 - 1;

export const packTime = (time: Timestamp): PackedTime => {
  const seconds = Number(time.seconds) - START;
  return Math.abs(seconds) <= MOST_SECONDS ? seconds * STEPS_PER_SECOND + time.nanoseconds : time;
};

/** Times that are read together are mostly in the same second, and share this bigint instead of making one each. */
let lastSecond = { sinceStart: 0, seconds: BigInt(START) };

export const unpackTime = (time: PackedTime): Timestamp => {
  if (typeof time !== "number") return time;
  const sinceStart = Math.floor(time / STEPS_PER_SECOND);
  if (sinceStart !== lastSecond.sinceStart) lastSecond = { sinceStart, seconds: BigInt(START + sinceStart) };
  return { seconds: lastSecond.seconds, nanoseconds: (time - sinceStart * STEPS_PER_SECOND) | 0 };
};
