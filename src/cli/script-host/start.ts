/** Starting a script, in its host. */
import { O_RDONLY } from "../../../ffi/constants.ts";
import { blockingPipe, close, open } from "../../../ffi/io.ts";
import { receiveDescriptor } from "../../../ffi/sockets.ts";
import { chdir, spawnCommand } from "../../../ffi/spawn.ts";
import { DESCRIPTORS_FD, type Output, type RunRequest } from "./messages.ts";

export interface StartedScript {
  /** Also the id of its process group. */
  readonly pid: number;
  /** The read ends of the pipes that it prints to. */
  readonly pipes: Map<number, Output["stream"]>;
}

/** Returns a negative errno if it cannot be started. */
export const startScript = (request: RunRequest, environment: ReadonlyArray<string>): StartedScript | number => {
  const pipes: StartedScript["pipes"] = new Map();
  const pipeFor = (stream: Output["stream"]): number => {
    const { readEnd, writeEnd } = blockingPipe();
    pipes.set(readEnd, stream);
    return writeEnd;
  };
  const received = (): number => {
    const fd = receiveDescriptor(DESCRIPTORS_FD);
    if (fd === undefined) throw new Error("a descriptor for the script has not come");
    return fd;
  };
  const stdio = [
    request.hasStdin ? received() : open("/dev/null", O_RDONLY),
    request.hasStdout ? received() : pipeFor("stdout"),
    pipeFor("stderr"),
  ];
  const entered = chdir(request.cwd);
  // In a group of its own, a script's `kill 0` spares the host.
  const pid = entered < 0 ? entered : spawnCommand(request.args, environment, { stdio, hasOwnGroup: true });
  // The host must not keep the mount busy.
  chdir("/");
  stdio.forEach(close);
  if (pid > 0) return { pid, pipes };
  pipes.keys().forEach(close);
  return pid;
};
