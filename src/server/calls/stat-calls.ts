/**
 * Distinguishes a GETATTR caused by stat(2) from those that the kernel sends to check permissions, which it does for
 * each component of a path and on each open.
 */
import * as Effect from "effect/Effect";
import type { Filesystem } from "../../fs/filesystem.ts";
import type { Inode } from "../../fs/inode.ts";
import { firstPathOf } from "../../fs/paths.ts";
import type { InHeader } from "../../protocol/structs.ts";
import { isWithin, MEMFSD_TYPE, parseMountTable } from "../../support/mount-table.ts";
import { encodePath } from "../../support/text.ts";
import { CallerThread, type SystemCall } from "../caller-thread.ts";
import { readPathInMemory } from "../proc-reader/readers.ts";
import type { Session } from "../session.ts";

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

/** How a call of stat(2) names its file: by a path in the caller's memory, from a directory or a descriptor. */
interface StatArguments {
  /** The link in /proc/PID at which a relative path starts. */
  readonly base: string;
  /** Zero if there is no path. */
  readonly pathAddress: bigint;
}

/** Undefined for any call but stat(2) and its variants. */
const statArgumentsOf = ({ number, args }: SystemCall): StatArguments | undefined => {
  const form = STAT_CALLS.get(number);
  if (form === undefined) return undefined;
  const [first = 0n, second = 0n] = args.map(BigInt);
  if (form === "path") return { base: "cwd", pathAddress: first };
  const fd = BigInt.asIntN(32, first);
  return { base: fd < 0 ? "cwd" : `fd/${fd}`, pathAddress: form === "descriptor" ? 0n : second };
};

/** Paths are latin1 byte strings. Undefined if /proc does not show the base. */
const absolutePath = (thread: CallerThread, base: string, path: string): string | undefined => {
  if (path.startsWith("/")) return path;
  const start = thread.readLink(base);
  return start && `${encodePath(start).replace(/\/$/, "")}/${path}`;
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

/** Whether an absolute path, as the thread sees the mounts, leads to the directory. */
const leadsTo = (fs: Filesystem, thread: CallerThread, path: string, directory: Inode): boolean => {
  const mountpoint = parseMountTable(thread.read("mountinfo") ?? "")
    .flatMap((mount) => (mount.type === MEMFSD_TYPE && mount.root === "/" ? encodePath(mount.path) : []))
    .findLast((mountpoint) => isWithin(path, mountpoint));
  if (mountpoint !== undefined) return resolvePath(fs, path, mountpoint) === directory;
  // The path enters the mount through a symbolic link or a bind mount, so only its last component can be compared.
  return `/${firstPathOf(directory)}`.endsWith(`/${path.split("/").findLast((name) => name !== "")}`);
};

/**
 * Whether a GETATTR is for the file that the caller passed to stat(2). If /proc does not show the caller's system call,
 * the answer is yes for anything but a directory. Only a directory can be on the way to another file, so only for one
 * does this wait for the path.
 */
export const isStat = (session: Session, header: InHeader): Effect.Effect<boolean> => {
  const { fs } = session;
  const isDirectory = fs.find(header.nodeid)?.kind === "directory";
  const thread = CallerThread.of(header);
  if (thread?.systemCall === undefined) return Effect.succeed(!isDirectory);
  const stat = statArgumentsOf(thread.systemCall);
  if (stat === undefined) return Effect.succeed(false);
  if (!isDirectory) return Effect.succeed(true);

  const givenPath =
    stat.pathAddress === 0n ? Effect.succeed("") : session.awaitReader(readPathInMemory(header.pid, stat.pathAddress));
  return Effect.mapEager(givenPath, (given) => {
    const path = given === undefined ? undefined : absolutePath(thread, stat.base, given);
    // A restore may have replaced the directory meanwhile.
    const directory = fs.find(header.nodeid);
    return path !== undefined && directory !== undefined && leadsTo(fs, thread, path, directory);
  });
};
