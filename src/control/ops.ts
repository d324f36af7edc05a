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

/** What a rule can select. */
export const FAULT_OPS = [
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

/** A lookup is one step along a path. The kernel repeats one that fails, so no rule could say what the program sees. */
export const TRACE_OPS = [...FAULT_OPS, "lookup"] as const;

export type Op = (typeof TRACE_OPS)[number];
