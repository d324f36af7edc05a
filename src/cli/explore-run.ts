/** One exploration by the command, on a mount or on a copy. */
import { writeSync } from "node:fs";
import { type Client, connect } from "../client/connect.ts";
import { explore } from "../client/explore.ts";
import { type ExploreOptions, settingsOf } from "../client/explore-settings.ts";
import type { Plan, Progress, Report } from "../control/exploring.ts";
import { attempt, ignore, within } from "../support/attempts.ts";
import { usersEnvironment } from "../support/environment.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { printable } from "../support/text.ts";
import { makeCopy } from "./copy/copy.ts";
import { redirectedInput } from "./copy/input.ts";
import { explainMissingScripts } from "./missing-scripts.ts";
import { showOnTerminal } from "./output.ts";
import { prepareToSave, type Saved, saveFindings } from "./save-findings.ts";
import { type Place, type Scripts, scriptSubject } from "./script-subject.ts";
import { syncfs } from "./syncfs.ts";

export interface Exploration {
  readonly kind: Plan["kind"];
  readonly scripts: Scripts;
  readonly options: ExploreOptions;
  /** The directory for the states of the findings. */
  readonly save: string | undefined;
  readonly onProgress: (progress: Progress) => void;
}

export interface Explored {
  readonly report: Report;
  readonly saved?: Saved;
}

/** How long after a failed command the daemon's exit status may come. */
const DEATH_NOTICE_MS = 500;

const exploreIn = async (
  client: Client,
  place: Place,
  { kind, scripts, options, save, onProgress }: Exploration,
  signal: AbortSignal,
): Promise<Explored> => {
  if (save !== undefined) prepareToSave(save, client);
  using subject = await scriptSubject(scripts, client, place, signal);
  const report = await explore(client, kind, { ...subject, onProgress }, options, signal);
  if (save === undefined) return { report };
  return { report, saved: await saveFindings(save, client, report.findings, signal) };
};

const requireValidOptions = ({ scripts: { check, dump }, options }: Exploration): void => {
  settingsOf(options, { isScript: true, hasCheck: check !== undefined, hasDump: dump !== undefined });
};

export const exploreMount = async (
  mountpoint: string,
  exploration: Exploration,
  signal: AbortSignal,
): Promise<Explored> => {
  requireValidOptions(exploration);
  const client = await connect(mountpoint, "explore", syncfs);
  const cwd = client.mount.path;
  const place = { cwd, environment: usersEnvironment(), onResult: explainMissingScripts(cwd) };
  return exploreIn(client, place, exploration, signal);
};

export const exploreCopy = async (
  where: { readonly directory: string; readonly isElsewhere: boolean },
  exploration: Exploration,
  signal: AbortSignal,
): Promise<Explored> => {
  requireValidOptions(exploration);
  const scripts = { ...exploration.scripts, input: redirectedInput() };
  const { daemon, place, intro } = await makeCopy({ ...where, kind: exploration.kind, scripts }, signal);
  // A workload on a dead mount may well go on until its time is up.
  const death = new AbortController();
  daemon.gone.then(() => death.abort());
  try {
    showOnTerminal("");
    attempt(() => writeSync(2, `${intro.map(printable).join("\n")}\n`));
    const client = await connect(daemon.path, "explore", syncfs);
    return await exploreIn(client, place, { ...exploration, scripts }, AbortSignal.any([signal, death.signal]));
  } catch (error) {
    const isUnanswered = error instanceof PlainProblem && error.code === "MEMFSD_DAEMON_GONE";
    if (isUnanswered && !signal.aborted) await within(DEATH_NOTICE_MS, daemon.gone, ignore);
    throw daemon.whyGone() ?? error;
  } finally {
    await daemon.stop();
  }
};
