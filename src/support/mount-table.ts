/** What is mounted where, from /proc/self/mountinfo. */
import { readFileSync } from "node:fs";

export const MEMFSD_TYPE = "fuse.memfsd";

export interface Mount {
  readonly id: number;
  readonly parentId: number;
  /** `major:minor`, which bind mounts share with their origin. */
  readonly device: string;
  readonly path: string;
  readonly type: string;
  /** What df(1) shows as the device. */
  readonly source: string;
  /** The mount's flags, such as `nosuid`. */
  readonly flags: ReadonlyArray<string>;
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
    const [id, parent, device = "", root = "", path, flags = ""] = fields;
    const [type = "", source = "", options = ""] = fields.slice(fields.indexOf("-", 6) + 1);
    if (path === undefined) return [];
    return {
      id: Number(id),
      parentId: Number(parent),
      device,
      root: unescaped(root),
      path: unescaped(path),
      type,
      source: unescaped(source),
      flags: flags.split(","),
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
