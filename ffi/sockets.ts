/** Unix socket operations that Bun lacks: socketpair(2), passing descriptors (SCM_RIGHTS), datagrams and peers' ids. */

import { O_CLOEXEC, O_NONBLOCK } from "./constants.ts";
import { check } from "./errno.ts";
import { close } from "./io.ts";
import { bind, withErrno } from "./library.ts";
import { withFixedMemory } from "./memory.ts";

const libc = bind({
  socketpair: { args: ["i32", "i32", "i32", "buffer"], returns: "i32" },
  socket: { args: ["i32", "i32", "i32"], returns: "i32" },
  sendto: { args: ["i32", "buffer", "buffer_length", "i32", "buffer", "u32"], returns: "i32" },
  sendmsg: { args: ["i32", "buffer", "i32"], returns: "i32" },
  bind: { args: ["i32", "buffer", "u32"], returns: "i32" },
  connect: { args: ["i32", "buffer", "u32"], returns: "i32" },
  listen: { args: ["i32", "i32"], returns: "i32" },
  accept4: { args: ["i32", "ptr", "ptr", "i32"], returns: "i32" },
  getsockopt: { args: ["i32", "i32", "i32", "buffer", "buffer"], returns: "i32" },
  recvmsg: { args: ["i32", "buffer", "i32"], returns: "i32" },
});

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_DGRAM = 2;
const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const SO_PEERCRED = 17;
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;

/** Offsets in one allocation: a msghdr, its iovec, a cmsghdr with room for one descriptor, and one byte of data. */
const MSGHDR = { iov: 16, iovlen: 24, control: 32, controllen: 40 } as const;
const IOVEC = { base: 56, length: 64 } as const;
const CMSGHDR = { start: 72, level: 80, type: 84, data: 88, end: 96 } as const;

export const socketPair = (): readonly [number, number] => {
  const fds = new DataView(new ArrayBuffer(8));
  check("socketpair", withErrno(libc.socketpair(AF_UNIX, SOCK_STREAM | O_CLOEXEC, 0, fds)));
  return [fds.getInt32(0, true), fds.getInt32(4, true)];
};

/** Calls `use` with a msghdr for one byte and one descriptor. */
const withMessage = <A>(use: (memory: DataView) => A): A =>
  withFixedMemory(CMSGHDR.end + 1, (memory, address) => {
    const set = (offset: number, value: number): void => memory.setBigUint64(offset, BigInt(value), true);
    set(MSGHDR.iov, address + IOVEC.base);
    set(MSGHDR.iovlen, 1);
    set(MSGHDR.control, address + CMSGHDR.start);
    set(MSGHDR.controllen, CMSGHDR.end - CMSGHDR.start);
    set(IOVEC.base, address + CMSGHDR.end);
    set(IOVEC.length, 1);
    return use(memory);
  });

/** Receives a descriptor that was sent over the socket, without blocking. Undefined if there is none. */
export const receiveDescriptor = (socket: number): number | undefined =>
  withMessage((memory) => {
    const received =
      libc.recvmsg(socket, memory, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) > 0 &&
      memory.getInt32(CMSGHDR.level, true) === SOL_SOCKET &&
      memory.getInt32(CMSGHDR.type, true) === SCM_RIGHTS;
    return received ? memory.getInt32(CMSGHDR.data, true) : undefined;
  });

/** Sends a descriptor with one byte, without blocking. Returns 1 or a negative errno. */
export const sendDescriptor = (socket: number, fd: number): number =>
  withMessage((memory) => {
    memory.setBigUint64(CMSGHDR.start, BigInt(CMSGHDR.data + 4 - CMSGHDR.start), true);
    memory.setInt32(CMSGHDR.level, SOL_SOCKET, true);
    memory.setInt32(CMSGHDR.type, SCM_RIGHTS, true);
    memory.setInt32(CMSGHDR.data, fd, true);
    return withErrno(libc.sendmsg(socket, memory, MSG_DONTWAIT | MSG_NOSIGNAL));
  });

const addressOf = (path: string): Buffer =>
  Buffer.concat([new Uint8Array(Uint16Array.of(AF_UNIX).buffer), Buffer.from(path)]);

/** Makes a non-blocking stream socket, and returns it unless `prepare` fails. */
const streamSocket = (prepare: (socket: number) => number): number => {
  const socket = withErrno(libc.socket(AF_UNIX, SOCK_STREAM | O_CLOEXEC | O_NONBLOCK, 0));
  const result = socket < 0 ? socket : prepare(socket);
  if (result < 0 && socket >= 0) close(socket);
  return result < 0 ? result : socket;
};

/** These three return a non-blocking socket, or a negative errno. */
export const listenAt = (path: string, backlog: number): number =>
  streamSocket((socket) => {
    const address = addressOf(path);
    return withErrno(libc.bind(socket, address, address.length)) || withErrno(libc.listen(socket, backlog));
  });

export const connectTo = (path: string): number =>
  streamSocket((socket) => {
    const address = addressOf(path);
    return withErrno(libc.connect(socket, address, address.length));
  });

export const accept = (listener: number): number =>
  withErrno(libc.accept4(listener, null, null, O_CLOEXEC | O_NONBLOCK));

/** The user and group of the process that connected, as the kernel vouches for them. */
export const peerOf = (socket: number): { readonly uid: number; readonly gid: number } => {
  const ucred = new Uint32Array(3);
  check("getsockopt", withErrno(libc.getsockopt(socket, SOL_SOCKET, SO_PEERCRED, ucred, Uint32Array.of(12))));
  return { uid: ucred[1] as number, gid: ucred[2] as number };
};

/** Sends one datagram without waiting. An abstract address begins with NUL. Returns its length or a negative errno. */
export const sendDatagram = (path: string, text: string): number => {
  const socket = withErrno(libc.socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0));
  if (socket < 0) return socket;
  const address = addressOf(path);
  const bytes = Buffer.from(text);
  const result = withErrno(libc.sendto(socket, bytes, bytes, MSG_DONTWAIT, address, address.length));
  close(socket);
  return result;
};
