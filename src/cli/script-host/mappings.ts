/** The files that a thread has mapped, from /proc. */
import { readIfPresent } from "../../support/proc.ts";

export interface Mapping {
  /** Addresses. */
  readonly start: number;
  readonly end: number;
  /** Where `start` is in the file. */
  readonly offset: number;
  readonly inode: number;
  readonly device: string;
  readonly isWritable: boolean;
}

/** As in `7f12a000-7f12c000 rw-s 00001000 00:2f 17 /mnt/data`. */
const SHARED_MAPPING = /^(\w+)-(\w+) .(.).s (\w+) (\w+):(\w+) (\d+)/;

const hex = (digits = ""): number => Number.parseInt(digits, 16);

const parseShared = (entry: string): ReadonlyArray<Mapping> => {
  const [, start, end, write, offset, major, minor, inode] = SHARED_MAPPING.exec(entry) ?? [];
  if (inode === undefined) return [];
  const mapping = {
    start: hex(start),
    end: hex(end),
    offset: hex(offset),
    inode: Number(inode),
    device: `${hex(major)}:${hex(minor)}`,
    isWritable: write === "w",
  };
  return [mapping];
};

/** The mappings between two addresses that msync(2) syncs, of the files of one device. */
export const sharedMappings = (thread: number, device: string, from: number, to: number): ReadonlyArray<Mapping> => {
  const read = (file: string): string => readIfPresent(`/proc/${thread}/${file}`) ?? "";
  const select = (entries: ReadonlyArray<string>): ReadonlyArray<Mapping> =>
    entries.flatMap(parseShared).filter((each) => each.device === device && each.start < to && each.end > from);
  const mappings = select(read("maps").split("\n"));
  if (mappings.every(({ isWritable }) => isWritable)) return mappings;
  // msync skips a file that was opened only for reading. Only `smaps` shows that, and it is slow.
  const entries = read("smaps").split(/\n(?=[\da-f]+-)/);
  return select(entries.filter((entry) => /^VmFlags:.* sh /m.test(entry)));
};
