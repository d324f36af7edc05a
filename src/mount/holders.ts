/** Finds the processes and submounts that keep a mount busy, as far as this user can see them in /proc. */

import { isWithin, type Mount, mountTable } from "../support/mount-table.ts";
import { listIfPresent, readIfPresent, readLinkIfPresent } from "../support/proc.ts";

const MAX_LISTED = 5;

/** Describes how a process is using the mount. Undefined if it is not. */
const describeUse = (pid: string, mount: Mount): string | undefined => {
  const targetInMount = (link: string): string | undefined => {
    const path = readLinkIfPresent(`/proc/${pid}/${link}`);
    return path !== undefined && isWithin(path, mount.path) ? path : undefined;
  };
  const open = listIfPresent(`/proc/${pid}/fd`).flatMap((fd) => targetInMount(`fd/${fd}`) ?? [])[0];
  if (open !== undefined) return `has ${open} open`;
  const directory = targetInMount("cwd") ?? targetInMount("root");
  if (directory !== undefined) return `works in ${directory}`;
  return readIfPresent(`/proc/${pid}/maps`)?.includes(` ${mount.path}/`) ? "runs or maps a file there" : undefined;
};

/** Phrases such as "process 12 (vim) has /scratch/notes open". */
export const holdersOf = (mount: Mount): ReadonlyArray<string> => {
  const mounts = mountTable().flatMap(({ parentId, path }) =>
    parentId === mount.id ? `${path} is mounted in it` : [],
  );
  const processes = listIfPresent("/proc").flatMap((pid) => {
    const use = /^\d+$/.test(pid) ? describeUse(pid, mount) : undefined;
    return use === undefined ? [] : `process ${pid} (${readIfPresent(`/proc/${pid}/comm`)?.trim()}) ${use}`;
  });
  const all = [...mounts, ...processes];
  return all.length > MAX_LISTED ? [...all.slice(0, MAX_LISTED), `and ${all.length - MAX_LISTED} more`] : all;
};
