import type { Owner } from "./caller.ts";

/** Who may do what to an inode. Most inodes agree on all of it, so they share one object, which never changes. */
export interface Protection extends Owner {
  readonly mode: number;
  readonly flags: number;
}

const SLOTS = 251;

/** The latest object for each hash. A collision only costs a copy, and the table cannot grow. */
const recent = new Array<Protection | undefined>(SLOTS).fill(undefined);

export const sharedProtection = (mode: number, uid: number, gid: number, flags: number): Protection => {
  const slot = ((mode + 31 * uid + 961 * gid + flags) >>> 0) % SLOTS;
  const known = recent[slot];
  if (known?.mode === mode && known.uid === uid && known.gid === gid && known.flags === flags) return known;
  const protection = { mode, uid, gid, flags };
  recent[slot] = protection;
  return protection;
};
