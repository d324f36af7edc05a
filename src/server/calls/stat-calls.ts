/**
 * Distinguishes a GETATTR caused by stat(2) or access(2) from those that the kernel sends to check permissions, which it
 * does for each component of a path and on each open.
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

/** The calls of a program that arrive as a GETATTR. */
export const GETATTR_OPS = ["stat", "access"] as const;
type GetattrOp = (typeof GETATTR_OPS)[number];

interface Variant {
  readonly name: string;
  readonly op: GetattrOp;
  /** How its first arguments identify the file. */
  readonly form: "descriptor" | "path" | "both";
  readonly x64: number;
  readonly arm64?: number;
}

const VARIANTS: ReadonlyArray<Variant> = [
  { name: "stat", op: "stat", form: "path", x64: 4 },
  { name: "lstat", op: "stat", form: "path", x64: 6 },
  { name: "fstat", op: "stat", form: "descriptor", x64: 5, arm64: 80 },
  { name: "newfstatat", op: "stat", form: "both", x64: 262, arm64: 79 },
  { name: "statx", op: "stat", form: "both", x64: 332, arm64: 291 },
  { name: "access", op: "access", form: "path", x64: 21 },
  { name: "faccessat", op: "access", form: "both", x64: 269, arm64: 48 },
  { name: "faccessat2", op: "access", form: "both", x64: 439, arm64: 439 },
];

const variantOf = ({ number }: SystemCall): Variant | undefined =>
  VARIANTS.find(({ x64, arm64 }) => number === (process.arch === "arm64" ? arm64 : x64));

const MAX_SYMLINKS = 40;

/** How a call names its file: by a path in the caller's memory, from a directory or a descriptor. */
interface FileArguments {
  /** The link in /proc/PID at which a relative path starts. */
  readonly base: string;
  /** Zero if there is no path. */
  readonly pathAddress: bigint;
}

const fileArgumentsOf = ({ form }: Variant, { args }: SystemCall): FileArguments => {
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
 * Which of the `wanted` calls a GETATTR is for, if it is for the file that the caller passed to one. If /proc does not
 * show the caller's system call, that is taken to be `stat` for anything but a directory. Only a directory can be on the
 * way to another file, so only for one does this wait for the path.
 */
export const causeOfGetattr = (
  session: Session,
  header: InHeader,
  wanted: ReadonlyArray<GetattrOp>,
): Effect.Effect<GetattrOp | undefined> => {
  const { fs } = session;
  const isDirectory = fs.find(header.nodeid)?.kind === "directory";
  const thread = CallerThread.of(header);
  if (thread?.systemCall === undefined)
    return Effect.succeed(!isDirectory && wanted.includes("stat") ? "stat" : undefined);
  const variant = variantOf(thread.systemCall);
  if (variant === undefined || !wanted.includes(variant.op)) return Effect.undefined;
  if (!isDirectory) return Effect.succeed(variant.op);

  const { base, pathAddress } = fileArgumentsOf(variant, thread.systemCall);
  const givenPath =
    pathAddress === 0n ? Effect.succeed("") : session.awaitReader(readPathInMemory(header.pid, pathAddress));
  return Effect.mapEager(givenPath, (given) => {
    const path = given === undefined ? undefined : absolutePath(thread, base, given);
    // A restore may have replaced the directory meanwhile.
    const directory = fs.find(header.nodeid);
    const isItsFile = path !== undefined && directory !== undefined && leadsTo(fs, thread, path, directory);
    return isItsFile ? variant.op : undefined;
  });
};
