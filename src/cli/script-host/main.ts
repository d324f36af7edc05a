/** The entry point of a script host. `messages.ts` says what that is. */
import { becomeSubreaper } from "../../../ffi/children.ts";
import { check, errnos } from "../../../ffi/errno.ts";
import { closeOnExec } from "../../../ffi/io.ts";
import { installSyncFilter, setNoNewPrivileges } from "../../../ffi/seccomp.ts";
import { CHANNEL_FD } from "../../support/entry-points.ts";
import { readLinkIfPresent } from "../../support/proc.ts";
import { becomeWatchdog } from "../../support/watchdog.ts";
import { CommandLink } from "./command-link.ts";
import { followScript } from "./follow.ts";
import { killLeftovers } from "./leftovers.ts";
import { DESCRIPTORS_FD, type Ready } from "./messages.ts";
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

export const runScriptHost = (watches: boolean): never => {
  becomeWatchdog();
  [CHANNEL_FD, DESCRIPTORS_FD].forEach(closeOnExec);
  check("prctl", becomeSubreaper());
  const watch = watches ? startWatching() : undefined;
  const link = new CommandLink();
  link.send({ kind: "ready", watching: watch?.watching });
  let environment: ReadonlyArray<string> = [];
  for (let message = link.receive(); message !== undefined; message = link.receive()) {
    // Any other message was meant for a script that has ended since.
    if (message.kind !== "run") continue;
    environment = message.environment ?? environment;
    const script = startScript(message, environment);
    if (typeof script === "number") {
      link.send({ kind: "not started", errno: -script });
      continue;
    }
    const status = followScript(script, link, watch?.listener);
    const leftovers = killLeftovers(status === undefined ? "stopped" : "ended");
    link.send({ kind: "ended", status, ...leftovers });
  }
  process.exit(0);
};
