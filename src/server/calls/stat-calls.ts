/**
 * Distinguishes a GETATTR caused by stat(2) from those that the kernel sends to check permissions, which it does for
 * each component of a path and on each open.
 */
import type { Filesystem } from "../../fs/filesystem.ts";
import type { Inode } from "../../fs/inode.ts";
import { pathsOf } from "../../fs/paths.ts";
import type { InHeader } from "../../protocol/structs.ts";
import { isWithin, MEMFSD_TYPE, parseMountTable } from "../../support/mount-table.ts";
import { encodePath } from "../../support/text.ts";
import { CallerThread } from "../caller-thread.ts";

/**
 * The system call numbers of newfstatat, fstat and statx, and on x64 also of stat and lstat. Each maps to how its first
 * arguments identify the file: by descriptor, by path, or by both.
 */
const STAT_CALLS: ReadonlyMap<number, "both" | "descriptor" | "path"> = new Map(
  process.arch === "arm64"
    ? [
        [79, "both"],
        [80, "descriptor"],
        [291, "both"],
      ]
    : [
        [262, "both"],
        [5, "descriptor"],
        [332, "both"],
        [4, "path"],
        [6, "path"],
      ],
);

const MAX_SYMLINKS = 40;

/**
 * If the thread is in stat(2) or a variant, the absolute path that it asked about, as a latin1 byte string. False in
 * any other system call, and undefined if /proc does not show it.
 */
const pathOfStat = (thread: CallerThread): string | false | undefined => {
  const call = thread.systemCall;
  const form = STAT_CALLS.get(call?.number ?? -1);
  if (call === undefined || form === undefined) return call && false;
  const [first = 0n, second = 0n] = call.args.map(BigInt);
  const path = form === "descriptor" ? "" : thread.pathAt(form === "path" ? first : second);
  if (path === undefined || path.startsWith("/")) return path;
  const fd = form === "path" ? -1n : BigInt.asIntN(32, first);
  const base = thread.readLink(fd < 0 ? "cwd" : `fd/${fd}`);
  return base && `${encodePath(base).replace(/\/$/, "")}/${path}`;
};

/** Resolves an absolute path under `mountpoint` to an inode, following symbolic links that stay within the mount. */
const resolvePath = (fs: Filesystem, path: string, mountpoint: string): Inode | undefined => {
  let inode: Inode | undefined = fs.root;
  /** The path components still to resolve, in reverse order. */
  const names: Array<string> = [];
  const pushComponents = (subpath: string): void => void names.push(...subpath.split("/").reverse());
  pushComponents(path.slice(mountpoint.length));
  for (let links = 0; names.length > 0; ) {
    const name = names.pop() as string;
    if (inode?.kind !== "directory") return undefined;
    if (name === "" || name === ".") continue;
    const next: Inode | undefined = name === ".." ? inode.parent : inode.entries.get(name);
    if (next?.kind !== "symlink") inode = next;
    else if (++links > MAX_SYMLINKS) return undefined;
    else if (!next.target.startsWith("/")) pushComponents(next.target);
    else if (!isWithin(next.target, mountpoint)) return undefined;
    else {
      inode = fs.root;
      pushComponents(next.target.slice(mountpoint.length));
    }
  }
  return inode;
};

/**
 * Whether a GETATTR is for the file that the caller passed to stat(2). If /proc does not show the caller's system call,
 * the answer is yes for anything but a directory.
 */
export const isStat = (fs: Filesystem, header: InHeader): boolean => {
  const inode = fs.find(header.nodeid);
  const thread = CallerThread.of(header);
  const path = thread && pathOfStat(thread);
  if (path === false || inode?.kind !== "directory") return path !== false;
  if (path === undefined) return false;
  const mountpoint = parseMountTable(thread?.read("mountinfo") ?? "")
    .flatMap((mount) => (mount.type === MEMFSD_TYPE && mount.root === "/" ? encodePath(mount.path) : []))
    .findLast((mountpoint) => isWithin(path, mountpoint));
  if (mountpoint !== undefined) return resolvePath(fs, path, mountpoint) === inode;
  // The path enters the mount through a symbolic link or a bind mount, so only its last component can be compared.
  return `/${pathsOf(inode)[0]}`.endsWith(`/${path.split("/").findLast((name) => name !== "")}`);
};
