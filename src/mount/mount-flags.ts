import * as C from "../../ffi/constants.ts";

/** The flags of mount(2) that can be set. */
const FLAG_BITS = {
  ro: C.MS_RDONLY,
  nosuid: C.MS_NOSUID,
  nodev: C.MS_NODEV,
  noexec: C.MS_NOEXEC,
  sync: C.MS_SYNCHRONOUS,
  dirsync: C.MS_DIRSYNC,
  nosymfollow: C.MS_NOSYMFOLLOW,
  noatime: C.MS_NOATIME,
  nodiratime: C.MS_NODIRATIME,
  relatime: C.MS_RELATIME,
  strictatime: C.MS_STRICTATIME,
} as const;

export type MountFlag = keyof typeof FLAG_BITS;

/** The daemon keeps access times itself. The kernel is told only so that the mount table is true, as a remount needs. */
export const isAboutAccessTimes = (flag: MountFlag): boolean => flag.endsWith("atime");

/** The mount options that are passed to the kernel. */
export interface KernelOptions {
  /** The source field of the mount table, which df(1) shows as the device. */
  readonly source: string;
  readonly flags: ReadonlyArray<MountFlag>;
  readonly allowOther: boolean;
}

export const flagBits = ({ flags }: KernelOptions): number => flags.reduce((all, flag) => all | FLAG_BITS[flag], 0);

/** `default_permissions` makes the kernel check permissions itself, using the attributes that it has cached. */
export const fuseOptions = ({ allowOther }: KernelOptions): ReadonlyArray<string> =>
  allowOther ? ["default_permissions", "allow_other"] : ["default_permissions"];
