/**
 * A seccomp filter that stops `sync`, `syncfs` and `msync` until a listener lets them go on: seccomp_unotify(2). It
 * holds for the thread that installs it and for all that this thread starts, and cannot be removed.
 */
import { errnos } from "./errno.ts";
import { bind, withErrno } from "./library.ts";
import { withFixedMemory } from "./memory.ts";
import { CALL_NUMBERS, calls } from "./system-calls.ts";

const libc = bind({
  prctl: { args: ["i32", "u64", "u64", "u64", "u64"], returns: "i32" },
  ioctl: { args: ["i32", "u64", "buffer"], returns: "i32" },
});

export const MS_INVALIDATE = 2;
export const MS_SYNC = 4;

const PR_SET_NO_NEW_PRIVS = 38;
const AUDIT_ARCH = process.arch === "arm64" ? 0xc00000b7 : 0xc000003e;

const SECCOMP_SET_MODE_FILTER = 1;
/** Without this, a kernel before 5.16 slows a filtered process down with a defence that is meant for sandboxes. */
const FLAG_SPEC_ALLOW = 4;
const FLAG_NEW_LISTENER = 8;
/** From Linux 5.19: once the listener has a call, only a fatal signal interrupts it. */
const FLAG_WAIT_KILLABLE_RECV = 32;
const RET_ALLOW = 0x7fff0000;
const RET_USER_NOTIF = 0x7fc00000;
const IOCTL_NOTIF_RECV = 0xc0502100;
const IOCTL_NOTIF_SEND = 0xc0182101;
const USER_NOTIF_FLAG_CONTINUE = 1;

/** Offsets in `struct seccomp_data`, `struct seccomp_notif` and `struct seccomp_notif_resp`. */
const DATA = { nr: 0, arch: 4, args: 16 };
const NOTIF = { id: 0, pid: 8, data: 16, size: 80 };
const RESPONSE = { id: 0, flags: 20, size: 24 };

/** syncfs(2) has one argument. The filter lets a call through that has this as its second. */
const UNWATCHED_MARK = 0x6d656d66;

/** A `struct sock_filter`. A jump gives the number of instructions to skip. */
const instruction = (code: number, operand: number, ifTrue = 0, ifFalse = 0): ReadonlyArray<number> => [
  code | (ifTrue << 16) | (ifFalse << 24),
  operand,
];
const load = (offset: number) => instruction(0x20, offset);
const loadArgument = (index: number) => load(DATA.args + 8 * index);
const skipIfEqual = (value: number, count: number) => instruction(0x15, value, count, 0);
const skipUnlessEqual = (value: number, count: number) => instruction(0x15, value, 0, count);
const skipUnlessSet = (bits: number, count: number) => instruction(0x45, bits, 0, count);
const ALLOW = instruction(0x06, RET_ALLOW);
const NOTIFY = instruction(0x06, RET_USER_NOTIF);

const forCall = (number: number, body: ReadonlyArray<ReadonlyArray<number>>) => [
  skipUnlessEqual(number, body.length),
  ...body,
];

const FILTER = [
  // Other ABIs, such as that of a 32-bit program, have other numbers.
  load(DATA.arch),
  skipIfEqual(AUDIT_ARCH, 1),
  ALLOW,
  load(DATA.nr),
  ...forCall(CALL_NUMBERS.sync, [NOTIFY]),
  ...forCall(CALL_NUMBERS.syncfs, [loadArgument(1), skipIfEqual(UNWATCHED_MARK, 1), NOTIFY, ALLOW]),
  ...forCall(CALL_NUMBERS.msync, [loadArgument(2), skipUnlessSet(MS_SYNC, 1), NOTIFY, ALLOW]),
  ALLOW,
];

/** The size of `struct sock_fprog`: a count, and a pointer to the instructions. */
const PROGRAM_HEADER_SIZE = 16;

const install = (flags: number): number => {
  const words = FILTER.flat();
  return withFixedMemory(PROGRAM_HEADER_SIZE + 4 * words.length, (memory, address) => {
    memory.setUint16(0, FILTER.length, true);
    memory.setBigUint64(8, BigInt(address + PROGRAM_HEADER_SIZE), true);
    new Uint32Array(memory.buffer, PROGRAM_HEADER_SIZE).set(words);
    return withErrno(calls.syscall(CALL_NUMBERS.seccomp, SECCOMP_SET_MODE_FILTER, flags, address));
  });
};

/** Lets a call go on. ENOENT means that it waits no more. */
export const continueCall = (listener: number, id: bigint): number => {
  const response = Buffer.alloc(RESPONSE.size);
  response.writeBigUInt64LE(id, RESPONSE.id);
  response.writeUInt32LE(USER_NOTIF_FLAG_CONTINUE, RESPONSE.flags);
  return withErrno(libc.ioctl(listener, IOCTL_NOTIF_SEND, response));
};

/**
 * Returns the listener, or a negative errno: EACCES if the thread has neither CAP_SYS_ADMIN nor `no_new_privs`. After any
 * other failure it may have a filter that fails these calls, and should start nothing.
 */
export const installSyncFilter = (): number => {
  const flags = FLAG_NEW_LISTENER | FLAG_SPEC_ALLOW;
  const killable = install(flags | FLAG_WAIT_KILLABLE_RECV);
  const listener = killable === -errnos.EINVAL ? install(flags) : killable;
  if (listener < 0) return listener;
  // Linux 5.0 to 5.4 have listeners, but cannot let a call go on.
  return continueCall(listener, 0n) === -errnos.ENOENT ? listener : -errnos.EINVAL;
};

export const setNoNewPrivileges = (): number => withErrno(libc.prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));

export interface StoppedCall {
  readonly id: bigint;
  readonly thread: number;
  readonly name: "sync" | "syncfs" | "msync";
  /** The first three. */
  readonly args: ReadonlyArray<bigint>;
}

/** To be called when the listener is readable. Undefined if the call has been interrupted since. */
export const receiveCall = (listener: number): StoppedCall | undefined => {
  const notification = Buffer.alloc(NOTIF.size);
  if (libc.ioctl(listener, IOCTL_NOTIF_RECV, notification) < 0) return undefined;
  const data = notification.subarray(NOTIF.data);
  const number = data.readInt32LE(DATA.nr);
  return {
    id: notification.readBigUInt64LE(NOTIF.id),
    thread: notification.readUInt32LE(NOTIF.pid),
    name: number === CALL_NUMBERS.sync ? "sync" : number === CALL_NUMBERS.syncfs ? "syncfs" : "msync",
    args: [0, 1, 2].map((index) => data.readBigUInt64LE(DATA.args + 8 * index)),
  };
};

/** A syncfs(2) that the filter does not stop. */
export const unwatchedSyncfs = (fd: number): number =>
  withErrno(calls.syscall(CALL_NUMBERS.syncfs, fd, UNWATCHED_MARK, 0));
