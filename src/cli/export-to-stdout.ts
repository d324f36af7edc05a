import { isatty } from "node:tty";
import { describeErrno } from "../../ffi/errno.ts";
import type { Client } from "../client/connect.ts";
import { copyExport, type ExportOptions } from "../client/export.ts";
import { locateIfPresent } from "../support/locate.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { writeToStdout } from "./output.ts";

export const isStdout = (file: string): boolean => file === "-" || file === "/dev/stdout";

const problem = (reason: string, remedy?: string): Error => PlainProblem.cannot("export to stdout", reason, remedy);

/** Unlike a report, an archive is of no use in part. So a reader that has left is a failure too. */
const write = async (piece: Uint8Array): Promise<void> => {
  const errno = await writeToStdout(piece);
  if (errno !== 0) throw problem(describeErrno(errno), "The archive is incomplete.");
};

export const exportToStdout = async (client: Client, options: ExportOptions): Promise<void> => {
  if (isatty(1)) {
    throw problem(
      "it is a terminal",
      "Redirect it to a file or a pipe, and run kubectl exec or docker exec without -t.",
    );
  }
  if (locateIfPresent("/proc/self/fd/1")?.container?.device === client.mount.device) {
    throw problem("it lies in the mount itself", "Choose a file outside the mount.");
  }
  await copyExport(client, write, options);
};
