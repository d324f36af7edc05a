/** The directory that is to be copied, and every path by which its real files can be reached. */
import { statSync } from "node:fs";
import { join, relative } from "node:path";
import { attempt } from "../../support/attempts.ts";
import { type Location, locate } from "../../support/locate.ts";
import { isWithin, type Mount, mountTable } from "../../support/mount-table.ts";
import { describeError, PlainProblem } from "../../support/plain-problem.ts";

/** A path at which the original shows, or the part of it that `part` names. */
export interface View {
  readonly path: string;
  readonly part: string;
}

export interface Original {
  /** Absolute, and without symbolic links. */
  readonly path: string;
  /** Its own path, and those that bind mounts give it. */
  readonly views: ReadonlyArray<View>;
  /** The flags of the mount that it lies in, such as `nosuid`. */
  readonly flags: ReadonlyArray<string>;
}

export const CHOOSE_ANOTHER = "Name the directory that holds the program's data with --dir.";

/** Programs need the real ones, and the control socket lies in one of the last two. */
const SYSTEM_FOLDERS = ["/proc", "/sys", "/dev", "/dev/shm", "/run"];

const KERNEL_TYPES: ReadonlySet<string> = new Set(["proc", "sysfs", "devtmpfs", "devpts", "cgroup", "cgroup2"]);

export const cannotCopy = (path: string, reason: string, remedy = CHOOSE_ANOTHER): PlainProblem =>
  PlainProblem.cannot(`copy ${path}`, reason, remedy);

const isSameFile = (first: string, second: string): boolean => {
  const [a, b] = [first, second].map((path) => attempt(() => statSync(path, { bigint: true })));
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
};

/** Where `other` shows what `mount` has at `top`, or a piece of that. Both are mounts of one filesystem. */
const viewThrough = (other: Mount, mount: Mount, top: string): { path: string; shows: string } | undefined => {
  const inFilesystem = join(mount.root, relative(mount.path, top));
  if (isWithin(inFilesystem, other.root)) {
    return { path: join(other.path, relative(other.root, inFilesystem)), shows: top };
  }
  if (!isWithin(other.root, inFilesystem)) return undefined;
  return { path: other.path, shows: join(top, relative(inFilesystem, other.root)) };
};

/** `mounts` hold the directory's files: the one that it lies in, and those beneath it. */
const viewsOf = (directory: string, mounts: ReadonlyArray<Mount>): ReadonlyArray<View> => {
  const table = mountTable();
  const views: Array<View> = [{ path: directory, part: "" }];
  for (const mount of mounts) {
    const top = isWithin(mount.path, directory) ? mount.path : directory;
    for (const other of table.filter(({ device }) => device === mount.device)) {
      const view = viewThrough(other, mount, top);
      if (view === undefined || views.some(({ path }) => isWithin(view.path, path))) continue;
      // Another mount may hide it.
      if (isSameFile(view.path, view.shows)) views.push({ path: view.path, part: relative(directory, view.shows) });
    }
  }
  return views;
};

const locateDirectory = (given: string): Location => {
  try {
    if (statSync(given).isDirectory()) return locate(given);
  } catch (error) {
    throw cannotCopy(given, describeError(error));
  }
  throw cannotCopy(given, "it is not a directory");
};

/** Throws if it is no directory that a copy can stand in for. */
export const findOriginal = (given: string): Original => {
  const { path, container } = locateDirectory(given);
  const beneath = mountTable().filter((mount) => mount.path !== path && isWithin(mount.path, path));
  const mounts = container === undefined ? beneath : [container, ...beneath];
  const refuseSystemFolder = (top: string): void => {
    const folder = SYSTEM_FOLDERS.find((each) => isWithin(each, top));
    if (folder !== undefined) throw cannotCopy(path, `the copy would hide ${folder}, which must stay real`);
  };
  refuseSystemFolder(path);
  const ofKernel = mounts.find(({ type }) => KERNEL_TYPES.has(type));
  if (ofKernel !== undefined) throw cannotCopy(path, `${ofKernel.path} is the kernel's ${ofKernel.type} filesystem`);
  const views = viewsOf(path, mounts);
  for (const view of views) refuseSystemFolder(view.path);
  return { path, views, flags: container?.flags ?? [] };
};

/** Whether a path, which has no symbolic links in it, is that of one of the original's files. */
export const isInOriginal = (path: string, { views }: Original): boolean =>
  views.some((view) => isWithin(path, view.path));
