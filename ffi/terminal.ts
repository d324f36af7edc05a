/** Pseudo-terminals. */
import { O_CLOEXEC, O_NOCTTY, O_NONBLOCK, O_RDWR } from "./constants.ts";
import { close } from "./io.ts";
import { bind, withErrno } from "./library.ts";

const libc = bind({
  posix_openpt: { args: ["i32"], returns: "i32" },
  unlockpt: { args: ["i32"], returns: "i32" },
  ptsname_r: { args: ["i32", "buffer", "buffer_length"], returns: "i32" },
  tcgetattr: { args: ["i32", "buffer"], returns: "i32" },
  cfmakeraw: { args: ["buffer"], returns: "void" },
  tcsetattr: { args: ["i32", "i32", "buffer"], returns: "i32" },
});

const TCSANOW = 0;

/** More than any C library's `struct termios`. */
const TERMIOS_BYTES = 128;

/**
 * Makes a terminal that changes no byte. What is written to `path` can be read from `master`, which does not block.
 * Returns a negative errno on failure.
 */
export const openRawTerminal = (): { readonly master: number; readonly path: string } | number => {
  const master = withErrno(libc.posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
  if (master < 0) return master;
  const settings = new Uint8Array(TERMIOS_BYTES);
  libc.tcgetattr(master, settings);
  libc.cfmakeraw(settings);
  const name = Buffer.alloc(64);
  const result =
    withErrno(libc.tcsetattr(master, TCSANOW, settings)) ||
    withErrno(libc.unlockpt(master)) ||
    -libc.ptsname_r(master, name, name);
  if (result === 0) return { master, path: name.toString("utf8", 0, name.indexOf(0)) };
  close(master);
  return result;
};
