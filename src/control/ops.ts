/** The calls that change what a disk holds or will hold. Between any two of them lies a crash point. */
export const CHANGING_OPS = [
  "create",
  "write",
  "fsync",
  "truncate",
  "fallocate",
  "rename",
  "link",
  "unlink",
  "symlink",
  "mkdir",
  "rmdir",
  "mknod",
  "chmod",
  "chown",
  "utimes",
  "setxattr",
  "removexattr",
] as const;

/** What a rule or a trace selects if it names no operation. */
export const DEFAULT_OPS = [
  ...CHANGING_OPS,
  "fdatasync",
  "open",
  "close",
  "read",
  "lseek",
  "stat",
  "statfs",
  "readdir",
  "readlink",
  "getxattr",
  "listxattr",
] as const;

/** A lookup is one step along a path. It and `access` are selected only by name. */
export const OPS = [...DEFAULT_OPS, "lookup", "access"] as const;

export type Op = (typeof OPS)[number];
