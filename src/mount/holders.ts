/** What keeps a mount busy, as far as /proc shows it to this user. */

import { isWithin, type Mount, mountTable } from "../support/mount-table.ts";
import { listIfPresent, readIfPresent, readLinkIfPresent } from "../support/proc.ts";

const MOST_NAMED = 5;

const holdOf = (pid: string, mount: Mount): string | undefined => {
  const pathBehind = (link: string): string | undefined => {
    const path = readLinkIfPresent(`/proc/${pid}/${link}`);
    return path !== undefined && isWithin(path, mount.path) ? path : undefined;
  };
  const open = listIfPresent(`/proc/${pid}/fd`).flatMap((fd) => pathBehind(`fd/${fd}`) ?? [])[0];
  if (open !== undefined) return `has ${open} open`;
  const directory = pathBehind("cwd") ?? pathBehind("root");
  if (directory !== undefined) return `works in ${directory}`;
  return readIfPresent(`/proc/${pid}/maps`)?.includes(` ${mount.path}/`) ? "runs or maps a file there" : undefined;
};

/** Phrases such as "process 12 (vim) has /scratch/notes open". */
export const holdersOf = (mount: Mount): ReadonlyArray<string> => {
  const mounts = mountTable().flatMap(({ parentId, path }) =>
    parentId === mount.id ? `${path} is mounted in it` : [],
  );
  const processes = listIfPresent("/proc").flatMap((pid) => {
    const hold = /^\d+$/.test(pid) ? holdOf(pid, mount) : undefined;
    return hold === undefined ? [] : `process ${pid} (${readIfPresent(`/proc/${pid}/comm`)?.trim()}) ${hold}`;
  });
  const all = [...mounts, ...processes];
  return all.length > MOST_NAMED ? [...all.slice(0, MOST_NAMED), `and ${all.length - MOST_NAMED} more`] : all;
};
