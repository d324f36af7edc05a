/** The entry point of a script host. `messages.ts` says what that is. */
import { becomeSubreaper } from "../../../ffi/children.ts";
import { check, errnos } from "../../../ffi/errno.ts";
import { closeOnExec } from "../../../ffi/io.ts";
import { installSyncFilter, setNoNewPrivileges } from "../../../ffi/seccomp.ts";
import { receiveDescriptor } from "../../../ffi/sockets.ts";
import { CHANNEL_FD } from "../../support/entry-points.ts";
import { readLinkIfPresent } from "../../support/proc.ts";
import { becomeWatchdog } from "../../support/watchdog.ts";
import { CommandLink } from "./command-link.ts";
import { putCovers, returnTo } from "./cover.ts";
import { followScript } from "./follow.ts";
import { killLeftovers } from "./leftovers.ts";
import { type Confinement, DESCRIPTORS_FD, type Ready } from "./messages.ts";
import { startScript } from "./start.ts";

interface Watch {
  readonly listener: number;
  readonly watching: Ready["watching"];
}

const startWatching = (): Watch | undefined => {
  // A call's arguments are looked up in /proc, which may be that of another PID namespace.
  if (readLinkIfPresent("/proc/self") !== String(process.pid)) return undefined;
  const first = installSyncFilter();
  if (first >= 0) return { listener: first, watching: "fully" };
  if (first !== -errnos.EACCES) return undefined;
  setNoNewPrivileges();
  const second = installSyncFilter();
  return second < 0 ? undefined : { listener: second, watching: "without new privileges" };
};

const giveUp = (link: CommandLink, reason: string): never => {
  link.send({ kind: "unsafe", reason });
  process.exit(1);
};

/** Returns the function that names a real path which is no longer covered. */
const confine = ({ covers, privileges }: Confinement, link: CommandLink): (() => string | undefined) => {
  try {
    const findUncovered = putCovers(covers);
    if (privileges !== undefined) returnTo(privileges);
    return findUncovered;
  } catch (error) {
    return giveUp(link, (error as Error).message);
  }
};

export const runScriptHost = (watches: boolean, confinement: string | undefined): never => {
  becomeWatchdog();
  [CHANNEL_FD, DESCRIPTORS_FD].forEach(closeOnExec);
  check("prctl", becomeSubreaper());
  const watch = watches ? startWatching() : undefined;
  const link = new CommandLink();
  // The filter comes first: with CAP_SYS_ADMIN it needs no `no_new_privs`.
  const findUncovered = confinement === undefined ? undefined : confine(JSON.parse(confinement), link);
  link.send({ kind: "ready", watching: watch?.watching });
  let environment: ReadonlyArray<string> = [];
  for (let message = link.receive(); message !== undefined; message = link.receive()) {
    if (message.kind === "hold") receiveDescriptor(DESCRIPTORS_FD);
    // Any other message was meant for a script that has ended since.
    if (message.kind !== "run") continue;
    const uncovered = findUncovered?.();
    if (uncovered !== undefined) giveUp(link, `${uncovered} no longer leads to the copy, so nothing more is run`);
    environment = message.environment ?? environment;
    const script = startScript(message, environment);
    if (typeof script === "number") {
      link.send({ kind: "not started", errno: -script });
      continue;
    }
    link.send({ kind: "started", group: script.pid });
    const status = followScript(script, link, watch?.listener);
    const leftovers = killLeftovers(status === undefined ? "stopped" : "ended");
    link.send({ kind: "ended", status, ...leftovers });
  }
  process.exit(0);
};
