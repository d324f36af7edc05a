/** Killing what a script has left running. The host is a subreaper, so if it has no child, nothing is left. */
import { reapAll } from "../../../ffi/children.ts";
import { attempt } from "../../support/attempts.ts";
import { readIfPresent } from "../../support/proc.ts";
import { type Descendant, descendants } from "./descendants.ts";
import type { Leftovers } from "./messages.ts";

/** A process that is busy may be on its way out, or on its way to the program by which it should be named. */
const SETTLE_TIMEOUT_MS = 50;

/** A killed process may have much memory to free, or pages to write back. */
const KILL_TIMEOUT_MS = 5000;

const FIRST_PAUSE_MS = 0.25;
const LONGEST_PAUSE_MS = 50;

const LONGEST_COMMAND = 200;
const MOST_NAMED = 20;

const hasChildren = (): boolean => reapAll().hasChildren;

/** A process that is exiting has no command line any more, and is left out. */
const commandLinesOf = (processes: ReadonlyArray<Descendant>): ReadonlyArray<string> => {
  const commands = processes
    .map(({ entry }) => readIfPresent(`/proc/${entry}/cmdline`) ?? "")
    .map((text) => text.replaceAll("\0", " ").trim())
    .filter((command) => command !== "")
    .map((command) => (command.length > LONGEST_COMMAND ? `${command.slice(0, LONGEST_COMMAND)}…` : command));
  return [...new Set(commands)].slice(0, MOST_NAMED);
};

const settledDescendants = (): ReadonlyArray<Descendant> => {
  const deadline = performance.now() + SETTLE_TIMEOUT_MS;
  for (;;) {
    const found = descendants();
    if (!found.some(({ isRunnable }) => isRunnable) || performance.now() > deadline) return found;
    Bun.sleepSync(1);
  }
};

/** Returns whether all have gone. It looks again each time, since one may have forked before it was killed. */
const killAll = (first: ReadonlyArray<Descendant>): boolean => {
  const deadline = performance.now() + KILL_TIMEOUT_MS;
  let pauseMs = FIRST_PAUSE_MS;
  for (let found = first; performance.now() < deadline; found = descendants()) {
    for (const { pid } of found) attempt(() => process.kill(pid, "SIGKILL"));
    Bun.sleepSync(pauseMs);
    if (!hasChildren()) return true;
    pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
  }
  return false;
};

/** The processes of a script that was stopped are killed at once, and are not named: nothing else was expected. */
export const killLeftovers = (script: "ended" | "stopped"): Leftovers => {
  if (!hasChildren()) return { killed: [], survivors: [] };
  const found = script === "ended" ? settledDescendants() : descendants();
  const killed = script === "ended" ? commandLinesOf(found) : [];
  if (killAll(found)) return { killed, survivors: [] };
  const survivors = commandLinesOf(descendants());
  return { killed, survivors: survivors.length > 0 ? survivors : ["(its command line cannot be read)"] };
};
