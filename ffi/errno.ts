import { constants } from "node:os";
import { bind } from "./library.ts";

/** The errno numbers by name. */
export const errnos = constants.errno;
export type ErrnoName = keyof typeof errnos;

const { strerror } = bind({ strerror: { args: ["i32"], returns: "cstring" } });

/** The name of an errno. If a number has two names (EAGAIN and EWOULDBLOCK), the first in alphabetical order. */
export const errnoName = (errno: number): string =>
  Object.entries(errnos).find(([, value]) => value === errno)?.[0] ?? `errno ${errno}`;

/** The strerror(3) message for an errno, such as "Permission denied". */
export const describeErrno = (errno: number): string => String(strerror(errno));

/** Throws unless `result`, a count or a negative errno, is a success. For calls that have no expected failure. */
export const check = (call: string, result: number): number => {
  if (result < 0) throw new Error(`${call}: ${describeErrno(-result)}`);
  return result;
};
