/** What is mounted where. Locating a mountpoint does not touch its filesystem, so that may be dead or stuck. */
import { isUtf8 } from "node:buffer";
import { open as openInBackground, readFileSync, readlinkSync } from "node:fs";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { O_CLOEXEC, O_PATH } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { close, open } from "../../ffi/io.ts";
import { fieldOf } from "./proc.ts";

export const MEMFSD_TYPE = "fuse.memfsd";

export interface Mount {
  readonly id: number;
  readonly parentId: number;
  /** `major:minor`, which bind mounts share with their origin. */
  readonly device: string;
  readonly path: string;
  readonly type: string;
  /** The filesystem's own options, such as `user_id=0`. */
  readonly options: ReadonlyArray<string>;
  /** The directory of the filesystem that shows here. */
  readonly root: string;
}

const unescaped = (field: string): string =>
  field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));

export const parseMountTable = (mountinfo: string): ReadonlyArray<Mount> =>
  mountinfo.split("\n").flatMap((line) => {
    const fields = line.split(" ");
    const [id, parent, device = "", root = "", path] = fields;
    const [type = "", , options = ""] = fields.slice(fields.indexOf("-", 6) + 1);
    if (path === undefined) return [];
    return {
      id: Number(id),
      parentId: Number(parent),
      device,
      root: unescaped(root),
      path: unescaped(path),
      type,
      options: options.split(","),
    };
  });

export const mountTable = (): ReadonlyArray<Mount> => parseMountTable(readFileSync("/proc/self/mountinfo", "utf8"));

/** The user who mounted a FUSE filesystem. */
export const ownerOf = ({ options }: Mount): number =>
  Number(options.find((option) => option.startsWith("user_id="))?.slice("user_id=".length) ?? 0);

/** Whether a path is a directory, or lies beneath it. Both are absolute and normal. */
export const isWithin = (path: string, directory: string): boolean =>
  path === directory || path.startsWith(directory === "/" ? "/" : `${directory}/`);

export interface Location {
  /** Absolute, and without symbolic links. */
  readonly path: string;
  /** The topmost mount on exactly this path, if there is one. */
  readonly mount: Mount | undefined;
  /** The mount that the path lies in. */
  readonly container: Mount | undefined;
}

/** Takes a descriptor opened with O_PATH, and closes it. A path that is not UTF-8 gives EILSEQ. */
const locationOf = (fd: number): Result.Result<Location, number> => {
  const path = readlinkSync(`/proc/self/fd/${fd}`, "buffer");
  const id = Number(fieldOf(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"), "mnt_id"));
  close(fd);
  if (!isUtf8(path)) return Result.fail(errnos.EILSEQ);
  const container = mountTable().find((mount) => mount.id === id);
  return Result.succeed({ path: `${path}`, mount: container?.path === `${path}` ? container : undefined, container });
};

/** Fails with the errno of resolving the path. That asks the daemon of any mount that the path leads through. */
export const locate = (given: string): Result.Result<Location, number> => {
  const fd = open(given, O_PATH);
  return fd < 0 ? Result.fail(-fd) : locationOf(fd);
};

/** The same from a thread of the pool, with ETIMEDOUT if such a daemon is stuck. */
export const locateWithoutHanging = (given: string): Effect.Effect<Location, number> =>
  Effect.callback<Location, number>((resume) =>
    openInBackground(given, O_PATH | O_CLOEXEC, (error, fd) =>
      resume(error ? Effect.fail(-(error.errno ?? 0)) : Effect.fromResult(locationOf(fd))),
    ),
  ).pipe(Effect.timeoutOrElse({ duration: 3000, orElse: () => Effect.fail(errnos.ETIMEDOUT) }));

/** Why a path could not be located. */
export const describeUnlocated = (errno: number): string => {
  if (errno === errnos.ETIMEDOUT) return "a filesystem on the way there is stuck";
  return errno === errnos.EILSEQ ? "its full path is not UTF-8" : describeErrno(errno);
};
