/** Passing on a script's output and its watched calls, until it ends. */
import { pidfdOpen, reapAll } from "../../../ffi/children.ts";
import { close, makePoll, read } from "../../../ffi/io.ts";
import { continueCall, receiveCall } from "../../../ffi/seccomp.ts";
import { attempt } from "../../support/attempts.ts";
import { CHANNEL_FD } from "../../support/entry-points.ts";
import type { CommandLink } from "./command-link.ts";
import type { StartedScript } from "./start.ts";

/** An orphan's end wakes nobody, and a script may be waiting for its process id to go. */
const REAP_INTERVAL_MS = 10;

/** poll(2) ignores a negative descriptor. */
const NONE = -1;

const buffer = Buffer.alloc(65536);

const passOnOutput = (fd: number, pipes: StartedScript["pipes"], link: CommandLink): void => {
  const stream = pipes.get(fd);
  const length = read(fd, buffer);
  if (stream !== undefined && length > 0) {
    link.send({ kind: "output", stream, base64: buffer.toString("base64", 0, length) });
  } else {
    close(fd);
    pipes.delete(fd);
  }
};

const passOnCall = (listener: number, link: CommandLink): void => {
  const call = receiveCall(listener);
  if (call !== undefined) link.send({ ...call, kind: "call", id: String(call.id), args: call.args.map(String) });
};

/**
 * A script has ended when its first process has, and the others have closed its pipes. Returns its status, or undefined
 * if the command has stopped it or has gone.
 */
export const followScript = ({ pid, pipes }: StartedScript, link: CommandLink, listener = NONE): number | undefined => {
  const pidfd = pidfdOpen(pid);
  let status: number | undefined;
  try {
    while (status === undefined || pipes.size > 0) {
      const poll = makePoll([CHANNEL_FD, listener, status === undefined ? pidfd : NONE, ...pipes.keys()]);
      poll.wait(link.hasMessage ? 0 : REAP_INTERVAL_MS);
      if (poll.isReady(listener)) passOnCall(listener, link);
      for (const fd of pipes.keys()) if (poll.isReady(fd)) passOnOutput(fd, pipes, link);
      if (link.hasMessage || poll.isReady(CHANNEL_FD)) {
        const message = link.receive();
        if (message?.kind !== "continue") return undefined;
        continueCall(listener, BigInt(message.id));
      }
      const { statuses } = reapAll();
      status ??= statuses.get(pid);
    }
    return status;
  } finally {
    // This is quicker than the search for leftovers. Until the script is reaped, no other group can have its id.
    if (status === undefined) attempt(() => process.kill(-pid, "SIGKILL"));
    [pidfd, ...pipes.keys()].forEach(close);
  }
};
