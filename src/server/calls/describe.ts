/**
 * Describes each FUSE request as the system call that caused it. Fault rules and traces match on these descriptions.
 */
import { S_IFMT, S_IFREG } from "../../../ffi/constants.ts";
import type { Op } from "../../control/ops.ts";
import { isAclName } from "../../fs/acl.ts";
import type { Name } from "../../fs/entries.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import type { PathTest } from "../../fs/link-search.ts";
import { firstPathOf, pathIn } from "../../fs/paths.ts";
import { FILE_CAPABILITIES } from "../../fs/xattrs.ts";
import type { OperationName, RequestOf } from "../../protocol/operations.ts";
import type { InHeader, SetattrIn } from "../../protocol/structs.ts";
import { decodePath } from "../../support/text.ts";

export interface Call {
  readonly op: Op;
  /** A second operation name that also matches this call, such as "open" for a "create". */
  readonly alias?: Op | undefined;
  /** The path of the file's first hard link, or none once it is deleted. The root is ".". */
  readonly paths: readonly [path?: string];
  /** For a file with several hard links: whether the path of any, as Latin-1 bytes, passes the test. */
  readonly hasLink?: (test: PathTest) => boolean;
  /** The new name, for rename and link. */
  readonly to?: string | undefined;
  readonly offset?: bigint;
  /** Whether the kernel may have sent the request for a check of its own. `ifSelected` finds out. */
  readonly mayBePermissionCheck?: boolean;
}

/**
 * A describer returns undefined for a request that rules and traces must ignore, such as the kernel's own ACL reads.
 */
export type Describers = {
  readonly [Name in OperationName]?: (header: InHeader, request: RequestOf<Name>) => Call | undefined;
};

const opOfSetattr = ({ valid }: SetattrIn): Op | undefined => {
  if (valid.size) return "truncate";
  if (valid.uid || valid.gid) return "chown";
  if (valid.mode) return "chmod";
  return valid.atime || valid.mtime ? "utimes" : undefined;
};

export const makeDescribers = (fs: Filesystem): Describers => {
  const callOn = (op: Op, id: number): Call => {
    const inode = fs.find(id);
    const path = inode && firstPathOf(inode);
    if (inode === undefined || path === undefined) return { op, paths: [] };
    const paths = [decodePath(path) || "."] as const;
    if (inode.kind === "directory" || inode.linkCount === 1) return { op, paths };
    return { op, paths, hasLink: (test) => fs.linkSearch.hasPath(inode, test) };
  };
  const pathsIn = (id: number, name: Name): Call["paths"] => {
    const parent = fs.find(id);
    return parent?.kind === "directory" ? [decodePath(pathIn(parent, name))] : [];
  };
  const onInode =
    (op: Op) =>
    ({ nodeid }: InHeader): Call =>
      callOn(op, nodeid);
  const onName = (op: Op, { nodeid }: InHeader, name: Name): Call => ({ op, paths: pathsIn(nodeid, name) });

  const rename: Describers["RENAME"] = (header, { oldname, newdir, newname }) => ({
    ...onName("rename", header, oldname),
    to: pathsIn(newdir, newname)[0],
  });
  const fsync: Describers["FSYNC"] = (header, { fsync_flags }) => ({
    ...onInode("fsync")(header),
    alias: fsync_flags.fdatasync ? "fdatasync" : undefined,
  });

  return {
    LOOKUP: (header, name) => onName("lookup", header, name),
    GETATTR: (header) => ({ ...onInode("stat")(header), mayBePermissionCheck: true }),
    STATX: onInode("stat"),
    STATFS: onInode("statfs"),
    SETATTR: (header, request) => {
      const op = opOfSetattr(request);
      return op && onInode(op)(header);
    },
    OPEN: onInode("open"),
    // memfsd's own clients open the root directory before a snapshot, so fault rules must not apply to that.
    OPENDIR: (header) => (header.nodeid === fs.root.id ? undefined : onInode("open")(header)),
    CREATE: (header, [, name]) => ({ ...onName("create", header, name), alias: "open" }),
    TMPFILE: (header) => ({ ...onInode("create")(header), alias: "open" }),
    MKNOD: (header, [{ mode }, name]) =>
      (mode & S_IFMT) === S_IFREG
        ? { ...onName("create", header, name), alias: "open" }
        : onName("mknod", header, name),
    MKDIR: (header, [, name]) => onName("mkdir", header, name),
    SYMLINK: (header, { name }) => onName("symlink", header, name),
    LINK: ({ nodeid }, [{ oldnodeid }, name]) => ({
      ...callOn("link", oldnodeid),
      to: pathsIn(nodeid, name)[0],
    }),
    UNLINK: (header, name) => onName("unlink", header, name),
    RMDIR: (header, name) => onName("rmdir", header, name),
    RENAME: rename,
    RENAME2: rename,
    READLINK: onInode("readlink"),
    READ: (header, { offset }) => ({ ...onInode("read")(header), offset }),
    WRITE: (header, [{ offset }]) => ({ ...onInode("write")(header), offset }),
    FLUSH: onInode("close"),
    FSYNC: fsync,
    FSYNCDIR: fsync,
    READDIR: onInode("readdir"),
    READDIRPLUS: onInode("readdir"),
    FALLOCATE: onInode("fallocate"),
    LSEEK: onInode("lseek"),
    COPY_FILE_RANGE: (_, { nodeid_out, off_out }) => ({ ...callOn("write", nodeid_out), offset: off_out }),
    GETXATTR: (header, [, name]) =>
      isAclName(name) || name === FILE_CAPABILITIES ? undefined : onInode("getxattr")(header),
    SETXATTR: onInode("setxattr"),
    LISTXATTR: onInode("listxattr"),
    REMOVEXATTR: onInode("removexattr"),
  };
};
