/**
 * Where a mount's control socket is: in a directory `memfsd-MAJOR:MINOR-PID.START-RANDOM` of mode 0700, named for the
 * mount's device and its daemon. The mode keeps other users out, the random part keeps them from taking the name first,
 * and a client trusts only a directory whose owner it has reason to trust.
 */

import { lstatSync, mkdtempSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt } from "../support/attempts.ts";
import { isWithin, MEMFSD_TYPE, type Mount, mountTable, ownerOf } from "../support/mount-table.ts";
import { listIfPresent } from "../support/proc.ts";
import { ownIdentity } from "../support/process-state.ts";

const SOCKET = "control";

const self = (): number => process.geteuid?.() ?? 0;

/**
 * The folders are fixed, since a client has another environment. /run/user comes last, because it goes at logout.
 * Those on memfsd are skipped: reading one could hang.
 */
const placesFor = (users: ReadonlyArray<number>): ReadonlyArray<string> => {
  const onFuse = mountTable().filter(({ type }) => type === MEMFSD_TYPE);
  return ["/run", "/dev/shm", "/tmp", ...new Set(users.map((uid) => `/run/user/${uid}`))].filter(
    (place) => !onFuse.some(({ path }) => isWithin(place, path)),
  );
};

const socketsOwnedBy = (users: ReadonlyArray<number>, device: string): ReadonlyArray<string> =>
  placesFor(users)
    .flatMap((place) =>
      listIfPresent(place).flatMap((name) => (name.startsWith(`memfsd-${device}-`) ? join(place, name) : [])),
    )
    .filter((directory) => {
      const stats = attempt(() => lstatSync(directory));
      return stats?.isDirectory() && users.includes(stats.uid) && (stats.mode & 0o077) === 0;
    })
    .map((directory) => join(directory, SOCKET));

/** The sockets that may be a mount's. All but one are those of killed daemons. */
export const findSockets = (mount: Mount): ReadonlyArray<string> =>
  socketsOwnedBy([ownerOf(mount), 0, self()], mount.device);

/** The identity of the process that made a socket. Version 0.1.0 does not record it. */
export const makerOf = (socket: string): string | undefined => /-(\d+\.\d+)-\w+\/\w+$/.exec(socket)?.[1];

export const removeSocket = (socket: string): void =>
  attempt(() => rmSync(dirname(socket), { recursive: true, force: true }));

/** For a daemon that has just mounted: the device number is its own now, so any socket with it is of an earlier mount. */
export const removeEarlierSockets = (device: string): void => socketsOwnedBy([self()], device).forEach(removeSocket);

/** Makes the directory for a new socket in the first place that allows it, and returns the socket's path. */
export const reserveSocket = (device: string): string | undefined => {
  for (const place of placesFor([self()])) {
    const directory = attempt(() => mkdtempSync(join(place, `memfsd-${device}-${ownIdentity()}-`)));
    if (directory !== undefined) return join(directory, SOCKET);
  }
  return undefined;
};
