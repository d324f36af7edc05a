import { resolve } from "node:path";
import { locateWithoutHanging } from "../support/locate.ts";
import { MEMFSD_TYPE, type Mount } from "../support/mount-table.ts";
import { describeError, PlainProblem } from "../support/plain-problem.ts";

/** Finds the memfsd mount on a directory. `verb` names the command in errors, as in "cannot VERB DIR". */
export const findMount = async (given: string, verb: string): Promise<Mount> => {
  const problem = (reason: string, remedy?: string): Error =>
    PlainProblem.cannot(`${verb} ${given}`, reason, remedy).coded("MEMFSD_NOT_MOUNTED");
  if (given === "")
    throw new PlainProblem(`cannot ${verb} a directory whose name is empty.`).coded("MEMFSD_NOT_MOUNTED");
  // Normalize the path, since resolving even a final `.` sends a request to the mount's daemon, which may be stuck. A
  // `..` is left to the kernel, because it may follow a symbolic link.
  const path = given.split("/").includes("..") ? given : resolve(given);
  const { mount, container } = await locateWithoutHanging(path).catch((error) => {
    throw problem(describeError(error));
  });
  if (mount === undefined && container?.type === MEMFSD_TYPE) {
    throw problem("it is not a mountpoint", `The mount that it lies in is ${container.path}.`);
  }
  if (mount === undefined) throw problem("nothing is mounted there");
  if (mount.type !== MEMFSD_TYPE) throw problem(`it is a ${mount.type} mount, not one of memfsd`);
  return mount;
};
