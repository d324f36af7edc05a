/**
 * Starts a program as a shell would, with raw bytes as arguments and with inherited descriptors. `Bun.spawn` accepts
 * only UTF-8, and closes every descriptor that is not listed in its options.
 */
import { constants } from "node:os";
import { bind, withErrno } from "./library.ts";
import { withFixedMemory } from "./memory.ts";

const libc = bind({
  posix_spawnattr_init: { args: ["buffer"], returns: "i32" },
  posix_spawnattr_setflags: { args: ["buffer", "i16"], returns: "i32" },
  posix_spawnattr_setsigdefault: { args: ["buffer", "buffer"], returns: "i32" },
  posix_spawnattr_setsigmask: { args: ["buffer", "buffer"], returns: "i32" },
  posix_spawn_file_actions_init: { args: ["buffer"], returns: "i32" },
  posix_spawn_file_actions_adddup2: { args: ["buffer", "i32", "i32"], returns: "i32" },
  posix_spawn_file_actions_destroy: { args: ["buffer"], returns: "i32" },
  posix_spawnp: { args: ["buffer", "buffer", "buffer", "buffer", "buffer", "buffer"], returns: "i32" },
  execve: { args: ["buffer", "buffer", "buffer"], returns: "i32" },
  chdir: { args: ["cstring"], returns: "i32" },
});

const POSIX_SPAWN_SETPGROUP = 2;
const POSIX_SPAWN_SETSIGDEF_AND_SETSIGMASK = 4 | 8;

/** Larger than `posix_spawnattr_t` and `posix_spawn_file_actions_t` in any C library. */
const STRUCT_SIZE = 512;

const signalSet = (...signals: ReadonlyArray<number>): Uint32Array =>
  new Uint32Array(32).fill(
    signals.reduce((mask, signal) => mask | (1 << (signal - 1)), 0),
    0,
    1,
  );

export interface SpawnOptions {
  /** The descriptors that become its stdin, stdout and stderr. Each must be above 2. */
  readonly stdio?: ReadonlyArray<number>;
  readonly hasOwnGroup?: boolean;
}

/** Calls `use` with the program's name, `argv` and `envp`, as C has them. */
const withVectors = <A>(
  args: ReadonlyArray<string>,
  environment: ReadonlyArray<string>,
  use: (program: Buffer, argv: BigUint64Array, envp: BigUint64Array) => A,
): A => {
  const strings = Buffer.from([...args, ...environment].map((text) => `${text}\0`).join(""), "latin1");
  return withFixedMemory(strings.length, (memory, address) => {
    new Uint8Array(memory.buffer).set(strings);
    let next = address;
    const pointersTo = (texts: ReadonlyArray<string>): BigUint64Array => {
      const pointers = new BigUint64Array(texts.length + 1);
      for (const [index, text] of texts.entries()) {
        pointers[index] = BigInt(next);
        next += text.length + 1;
      }
      return pointers;
    };
    return use(strings, pointersTo(args), pointersTo(environment));
  });
};

/** Replaces this process with the program at the path `args[0]`. Returns only if that fails, with a negative errno. */
export const execute = (args: ReadonlyArray<string>, environment: ReadonlyArray<string>): number =>
  withVectors(args, environment, (program, argv, envp) => withErrno(libc.execve(program, argv, envp)));

/**
 * Arguments and `NAME=value` entries are latin1 strings: each character holds one raw byte. Returns the process id, or
 * a negative errno.
 */
export const spawn = (
  args: ReadonlyArray<string>,
  environment: ReadonlyArray<string>,
  { stdio = [], hasOwnGroup = false }: SpawnOptions = {},
): number =>
  withVectors(args, environment, (program, argv, envp) => {
    const attributes = new Uint8Array(STRUCT_SIZE);
    libc.posix_spawnattr_init(attributes);
    libc.posix_spawnattr_setflags(
      attributes,
      POSIX_SPAWN_SETSIGDEF_AND_SETSIGMASK | (hasOwnGroup ? POSIX_SPAWN_SETPGROUP : 0),
    );
    // Bun sets these two signals to SIG_IGN, which the child would otherwise inherit.
    libc.posix_spawnattr_setsigdefault(attributes, signalSet(constants.signals.SIGPIPE, constants.signals.SIGXFSZ));
    libc.posix_spawnattr_setsigmask(attributes, signalSet());
    const actions = new Uint8Array(STRUCT_SIZE);
    libc.posix_spawn_file_actions_init(actions);
    for (const [target, fd] of stdio.entries()) libc.posix_spawn_file_actions_adddup2(actions, fd, target);
    const pid = new Int32Array(1);
    const errno = libc.posix_spawnp(pid, program, actions, attributes, argv, envp);
    libc.posix_spawn_file_actions_destroy(actions);
    return errno === 0 ? (pid[0] as number) : -errno;
  });

/** Like `spawn`, but a script without `#!` is run by sh, as a shell would have it. */
export const spawnCommand: typeof spawn = (args, environment, options) => {
  const pid = spawn(args, environment, options);
  if (pid !== -constants.errno.ENOEXEC) return pid;
  return spawn(["/bin/sh", "-c", 'exec "$@"', "sh", ...args], environment, options);
};

/** A child starts in its parent's directory, since glibc can give it another only from 2.29. */
export const chdir = (path: string): number => withErrno(libc.chdir(path));
