import { bytes } from "./files.ts";
import { must, sys } from "./syscalls.ts";

export const XATTR = { CREATE: 1, REPLACE: 2, SIZE_MAX: 65536 };

export const setXattr = (path, name, value, flags = 0) =>
  sys.lsetxattr(path, bytes(name), value === "" ? null : bytes(value), value.length, flags);

export const removeXattr = (path, name) => sys.lremovexattr(path, bytes(name));

/** The value, or an errno's name. */
export const getXattr = (path, name) => {
  const buffer = Buffer.alloc(XATTR.SIZE_MAX);
  const length = sys.lgetxattr(path, bytes(name), buffer, buffer.length);
  return typeof length === "string" ? length : buffer.toString("latin1", 0, length);
};

/** The sorted names, without the label that SELinux gives every node on some machines. */
export const listXattrs = (path) => {
  const buffer = Buffer.alloc(XATTR.SIZE_MAX);
  const names = buffer.toString("latin1", 0, must(sys.llistxattr(path, buffer, buffer.length))).split("\0");
  return names.filter((name) => name !== "" && name !== "security.selinux").sort();
};

export const allXattrs = (path) => Object.fromEntries(listXattrs(path).map((name) => [name, getXattr(path, name)]));
