/** Mount namespaces and capabilities. Both belong to the calling thread, and pass to the programs that it starts. */
import { bind, withErrno } from "./library.ts";
import { mount } from "./mount.ts";

const libc = bind({
  unshare: { args: ["i32"], returns: "i32" },
  prctl: { args: ["i32", "u64", "u64", "u64", "u64"], returns: "i32" },
  capset: { args: ["buffer", "buffer"], returns: "i32" },
});

const CLONE_NEWNS = 0x20000;
const MS_BIND = 1 << 12;
const MS_REC = 1 << 14;
const MS_PRIVATE = 1 << 18;
const PR_CAPBSET_READ = 23;
const PR_CAPBSET_DROP = 24;
const CAPABILITY_VERSION_3 = 0x20080522;

/** Enters a new mount namespace, which no mount or unmount enters or leaves. Returns 0 or a negative errno. */
export const enterPrivateMounts = (): number =>
  withErrno(libc.unshare(CLONE_NEWNS)) || mount("none", "/", "", MS_REC | MS_PRIVATE, "");

/** Shows `source` at `target` too. Returns 0 or a negative errno. */
export const bindMount = (source: string, target: string): number => mount(source, target, "", MS_BIND, "");

/** Leaves no capability outside `mask` for a program to gain. Returns 0 or a negative errno. */
export const limitBoundingSet = (mask: bigint): number => {
  for (let bit = 0; libc.prctl(PR_CAPBSET_READ, bit, 0, 0, 0) >= 0; bit++) {
    if ((mask >> BigInt(bit)) & 1n) continue;
    const result = withErrno(libc.prctl(PR_CAPBSET_DROP, bit, 0, 0, 0));
    if (result < 0) return result;
  }
  return 0;
};

/** Makes `mask` the effective and permitted sets, and empties the inheritable and ambient ones. */
export const setCapabilities = (mask: bigint): number => {
  const low = Number(mask & 0xffffffffn);
  const high = Number(mask >> 32n);
  return withErrno(libc.capset(Uint32Array.of(CAPABILITY_VERSION_3, 0), Uint32Array.of(low, low, 0, high, high, 0)));
};
