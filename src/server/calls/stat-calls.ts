/** The kernel asks for attributes on behalf of stat(2), and also to check permissions: on each step of a path, and at each open. */
import type { Filesystem } from "../../fs/filesystem.ts";
import type { Inode } from "../../fs/inode.ts";
import { pathsOf } from "../../fs/paths.ts";
import type { InHeader } from "../../protocol/structs.ts";
import { isWithin, MEMFSD_TYPE, parseMountTable } from "../../support/mount-table.ts";
import { readIfPresent } from "../../support/proc.ts";
import { encodePath } from "../../support/text.ts";
import { ProcessCaller } from "../process-caller.ts";

const MOST_SYMLINKS = 40;

/** Where an absolute path leads, given the mountpoint that it begins with. */
const follow = (fs: Filesystem, path: string, mountpoint: string): Inode | undefined => {
  let inode: Inode | undefined = fs.root;
  /** The names still to follow, last first. */
  const names: Array<string> = [];
  const goBy = (way: string): void => void names.push(...way.split("/").reverse());
  goBy(path.slice(mountpoint.length));
  for (let links = 0; names.length > 0; ) {
    const name = names.pop() as string;
    if (inode?.kind !== "directory") return undefined;
    if (name === "" || name === ".") continue;
    const next: Inode | undefined = name === ".." ? inode.parent : inode.entries.get(name);
    if (next?.kind !== "symlink") inode = next;
    else if (++links > MOST_SYMLINKS) return undefined;
    else if (!next.target.startsWith("/")) goBy(next.target);
    else if (!isWithin(next.target, mountpoint)) return undefined;
    else {
      inode = fs.root;
      goBy(next.target.slice(mountpoint.length));
    }
  }
  return inode;
};

/** Whether a GETATTR is the one that a stat(2) is about. Where /proc does not tell, that holds for all but directories. */
export const isStat = (fs: Filesystem, header: InHeader): boolean => {
  const inode = fs.find(header.nodeid);
  const path = new ProcessCaller(header).pathOfStat();
  if (path === false || inode?.kind !== "directory") return path !== false;
  if (path === undefined) return false;
  const mountpoint = parseMountTable(readIfPresent(`/proc/${header.pid}/mountinfo`) ?? "")
    .flatMap((mount) => (mount.type === MEMFSD_TYPE && mount.root === "/" ? encodePath(mount.path) : []))
    .findLast((mountpoint) => isWithin(path, mountpoint));
  if (mountpoint !== undefined) return follow(fs, path, mountpoint) === inode;
  // The path comes in by a link or a bind mount, so only its end can be compared.
  return `/${pathsOf(inode)[0]}`.endsWith(`/${path.split("/").findLast((name) => name !== "")}`);
};
