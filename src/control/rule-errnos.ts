import { errnos } from "../../ffi/errno.ts";

/** The errnos that a fault rule cannot give, each with the reason. */
export const DAMAGING_ERRNOS: Readonly<Record<string, string>> = {
  ENOSYS: "it makes the kernel turn the operation off for good",
  ENOTCONN: "it is the sign of a dead mount, which a new daemon would clear",
  ECONNABORTED: "it is the sign of a dead mount, which a new daemon would clear",
};

export const RULE_ERRNOS: ReadonlyArray<string> = Object.keys(errnos).filter(
  (name) => !Object.hasOwn(DAMAGING_ERRNOS, name),
);
