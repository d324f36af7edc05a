/** What is mounted where. Nothing here touches a mounted filesystem, so a dead or stuck one cannot hang it. */
import { readFileSync, readlinkSync } from "node:fs";
import * as Result from "effect/Result";
import { O_PATH } from "../../ffi/constants.ts";
import { close, open } from "../../ffi/io.ts";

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

/** Fails with the errno of resolving the path. */
export const locate = (given: string): Result.Result<Location, number> => {
  const fd = open(given, O_PATH);
  if (fd < 0) return Result.fail(-fd);
  try {
    const path = readlinkSync(`/proc/self/fd/${fd}`);
    const id = Number(/^mnt_id:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"))?.[1]);
    const container = mountTable().find((mount) => mount.id === id);
    return Result.succeed({ path, mount: container?.path === path ? container : undefined, container });
  } finally {
    close(fd);
  }
};
