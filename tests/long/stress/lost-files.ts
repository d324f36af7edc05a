/**
 * Judges a run in which the kernel's write-back may outgrow the overdraft. Each loss must be logged, and only a file that
 * has lost data may give EIO. The workload renames and links files all the time, so they are followed through a trace.
 */
import type { TraceRecord } from "../../../src/control/schema.ts";

const CREATING_OPS = ["create", "mknod", "mkdir", "symlink"];

/** The calls that change names, and those that can lose data or meet the loss. */
export const TRACED_OPS = [...CREATING_OPS, "rename", "link", "read", "write"];

export interface Losses {
  readonly log: string;
  readonly records: ReadonlyArray<TraceRecord>;
  /** From the daemon's status: the bytes lost, and the answers of EIO to all requests and to COPY_FILE_RANGE. */
  readonly lostBytes: number;
  readonly eioCount: number;
  readonly copyEioCount: number;
}

/** A file or a directory, under whatever names it has. */
class File {
  readonly children = new Map<string, File>();
  isLost = false;

  at(path: string): File {
    return path
      .split("/")
      .reduce<File>((file, name) => file.children.getOrInsertComputed(name, () => new File()), this);
  }

  put(path: string, file: File): void {
    const slash = path.lastIndexOf("/");
    const parent = slash < 0 ? this : this.at(path.slice(0, slash));
    parent.children.set(path.slice(slash + 1), file);
  }
}

/** A deleted file has the path "", as in a trace. */
const loggedPaths = (log: string): ReadonlySet<string> =>
  new Set(
    log.matchAll(/^memfsd: ERROR Lost data of (?:"(.*)"|a deleted file) from byte/gm).map(([, path = ""]) => path),
  );

const followNames = (root: File, { op, path, to }: TraceRecord): void => {
  if (CREATING_OPS.includes(op)) root.put(path, new File());
  if (to === undefined) return;
  const file = root.at(path);
  // A trace does not tell an exchange from a plain rename, after which nothing asks for the old name.
  if (op === "rename") root.put(path, root.at(to));
  root.put(to, file);
};

/** What is wrong. Empty after a pass. */
export const faultsOfLosses = ({ log, records, lostBytes, eioCount, copyEioCount }: Losses): ReadonlyArray<string> => {
  const logged = loggedPaths(log);
  const root = new File();
  const unexplained: Array<TraceRecord> = [];
  let hasLost = false;
  for (const record of records) {
    const { op, path, result } = record;
    if (result === "ok") followNames(root, record);
    if (op === "write" && result === "ENOSPC" && logged.has(path)) {
      root.at(path).isLost = true;
      hasLost = true;
    }
    // Nothing tells deleted files apart, so any of them may be one that was lost.
    const isLost = path === "" ? hasLost : root.at(path).isLost;
    if (result === "EIO" && !isLost) unexplained.push(record);
  }

  const faults: Array<string> = [];
  if (lostBytes > 0 && logged.size === 0) faults.push(`${lostBytes} bytes were lost, and the log does not say so`);
  if (lostBytes === 0 && logged.size > 0) faults.push("the log tells of lost data, and the status counts none");
  const untraced = eioCount - records.filter(({ result }) => result === "EIO").length;
  if (untraced > 0) faults.push(`${untraced} answers of EIO were to calls that cannot meet lost data`);
  // A copy from a lost file is traced as a write to its destination.
  const writes = unexplained.filter(({ op }) => op === "write");
  const areCopies = hasLost && writes.length <= copyEioCount;
  const wrong = unexplained.filter(({ op }) => op !== "write" || !areCopies);
  if (wrong.length > 0)
    faults.push(`${wrong.length} answers of EIO were for files with no logged loss, such as ${wrong[0]?.path}`);
  return faults;
};
