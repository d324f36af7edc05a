import { O_CLOEXEC } from "./constants.ts";
import { bind, withErrno } from "./library.ts";

const libc = bind({
  epoll_create1: { args: ["i32"], returns: "i32" },
  epoll_ctl: { args: ["i32", "i32", "i32", "buffer"], returns: "i32" },
});

const EPOLL_CTL_ADD = 1;

/** `struct epoll_event` has 12 bytes on x64, and 16 on arm64. */
const NO_EVENTS = new Uint8Array(16);

/** Returns a descriptor or a negative errno. */
export const epollCreate = (): number => withErrno(libc.epoll_create1(O_CLOEXEC));

/** Adds an open file to the set, and asks for no events. Returns 0 or a negative errno. */
export const epollAdd = (epoll: number, fd: number): number =>
  withErrno(libc.epoll_ctl(epoll, EPOLL_CTL_ADD, fd, NO_EVENTS));
