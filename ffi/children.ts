/** Adopting and awaiting child processes. */
import { bind, withErrno } from "./library.ts";
import { CALL_NUMBERS, calls } from "./system-calls.ts";

const libc = bind({
  prctl: { args: ["i32", "u64", "u64", "u64", "u64"], returns: "i32" },
  waitpid: { args: ["i32", "buffer", "i32"], returns: "i32" },
});

const PR_SET_CHILD_SUBREAPER = 36;
const WNOHANG = 1;
const ANY_CHILD = -1;

/** From now on, a descendant whose parent ends becomes a child of this process, and not of init. */
export const becomeSubreaper = (): number => withErrno(libc.prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0));

/** A descriptor that becomes readable when the process has ended, or a negative errno. It takes Linux 5.3. */
export const pidfdOpen = (pid: number): number => withErrno(calls.syscall(CALL_NUMBERS.pidfd_open, pid, 0, 0));

/** The exit status, or 128 plus the signal number if the process was killed, as a shell gives it. */
const shellStatus = ([status = 0]: Int32Array): number =>
  status & 0x7f ? 128 + (status & 0x7f) : (status >> 8) & 0xff;

/** Reaps a child without blocking, and returns its status. Undefined while it is still running. */
export const reap = (pid: number): number | undefined => {
  const waitStatus = new Int32Array(1);
  return libc.waitpid(pid, waitStatus, WNOHANG) === pid ? shellStatus(waitStatus) : undefined;
};

/** Reaps every child that has ended, without blocking. Returns their statuses by process id, and whether any is left. */
export const reapAll = (): { readonly statuses: ReadonlyMap<number, number>; readonly hasChildren: boolean } => {
  const statuses = new Map<number, number>();
  const waitStatus = new Int32Array(1);
  for (;;) {
    const pid = libc.waitpid(ANY_CHILD, waitStatus, WNOHANG);
    if (pid <= 0) return { statuses, hasChildren: pid === 0 };
    statuses.set(pid, shellStatus(waitStatus));
  }
};
