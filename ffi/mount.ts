import { bind, withErrno } from "./library.ts";

const libc = bind({
  mount: { args: ["cstring", "cstring", "cstring", "u64", "cstring"], returns: "i32" },
  umount2: { args: ["cstring", "i32"], returns: "i32" },
});

/** mount(2). Returns 0 or a negative errno. */
export const mount = (source: string, target: string, type: string, flags: number, data: string): number =>
  withErrno(libc.mount(source, target, type, flags, data));

/** umount2(2). Returns 0 or a negative errno. */
export const umount = (target: string, flags: number): number => withErrno(libc.umount2(target, flags));
