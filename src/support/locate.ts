/** Finds the mount that a path is on. The last step does not touch that filesystem, so it may be dead or stuck. */
import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readFileSync, readlinkSync } from "node:fs";
import { O_CLOEXEC, O_PATH } from "../../ffi/constants.ts";
import { attempt, within } from "./attempts.ts";
import { type FileCall, withFileCalls } from "./file-calls.ts";
import { type Mount, mountTable } from "./mount-table.ts";
import { fieldOf } from "./proc.ts";

export interface Location {
  /** Absolute, and without symbolic links. */
  readonly path: string;
  /** The topmost mount on exactly this path, if there is one. */
  readonly mount: Mount | undefined;
  /** The mount that the path lies in. */
  readonly container: Mount | undefined;
}

/** How long a filesystem on the way to a path may take to answer. */
const LOOKUP_TIMEOUT_MS = 3000;

/** The `id` of the mount that a descriptor is on. */
export const mountIdOf = (fd: number): number =>
  Number(fieldOf(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"), "mnt_id"));

/** Takes a descriptor opened with O_PATH. */
const locationOf = (fd: number): Location => {
  // Deno gives a plain Uint8Array.
  const path = Buffer.from(readlinkSync(`/proc/self/fd/${fd}`, { encoding: "buffer" }));
  const id = mountIdOf(fd);
  if (!isUtf8(path)) throw new Error("its full path is not UTF-8");
  const container = mountTable().find((mount) => mount.id === id);
  return { path: `${path}`, mount: container?.path === `${path}` ? container : undefined, container };
};

/** Throws if the path cannot be resolved. Resolving it asks the daemon of any mount that it leads through. */
export const locate = (given: string): Location => {
  const fd = openSync(given, O_PATH | O_CLOEXEC);
  try {
    return locationOf(fd);
  } finally {
    closeSync(fd);
  }
};

export const locateIfPresent = (given: string): Location | undefined => attempt(() => locate(given));

/** Like `locate`, but on another thread. */
export const locateBy = async (call: FileCall, given: string): Promise<Location> => {
  const fd = await call("open", given, O_PATH | O_CLOEXEC);
  try {
    return locationOf(fd);
  } finally {
    await call("close", fd);
  }
};

/** Like `locate`, but it gives up if such a daemon is stuck. */
export const locateWithoutHanging = (given: string): Promise<Location> =>
  withFileCalls((call) =>
    within(LOOKUP_TIMEOUT_MS, locateBy(call, given), () => {
      throw new Error("a filesystem on the way there is stuck");
    }),
  );
