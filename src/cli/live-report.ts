/** What the user sees of an exploration while it runs, and if it is interrupted. */
import { isatty } from "node:tty";
import { describeFinding, type Hint } from "../client/report.ts";
import type { Finding, ModelName, Progress, Report } from "../control/exploring.ts";
import { formatCount } from "../support/text.ts";
import { showOnTerminal } from "./output.ts";

const REDRAW_INTERVAL_MS = 100;

/** Before this, too little is known for an estimate. */
const FIRST_ESTIMATE_MS = 500;

const INTERRUPTED = "The search was not complete: it was interrupted.";

const describeTime = (milliseconds: number): string => {
  const seconds = Math.ceil(milliseconds / 1000);
  if (seconds < 100) return `${seconds} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
};

export class LiveReport {
  readonly #hintFor: Hint;
  readonly #findings = new Map<string, Finding>();
  #states = 0;
  #drawnAt = Number.NEGATIVE_INFINITY;
  /** The workload's own time is no part of the estimate, so that counts from the first progress. */
  #start: { readonly time: number; readonly share: number } | undefined = undefined;

  constructor(hintFor: Hint) {
    this.#hintFor = hintFor;
  }

  readonly onProgress = ({ states, share, found }: Progress): void => {
    if (share !== undefined) this.#states = states;
    for (const finding of found) {
      this.#findings.set(finding.id, finding);
      showOnTerminal(`${describeFinding(finding, this.#hintFor)}\n\n`);
    }
    const time = performance.now();
    if (share) this.#start ??= { time, share };
    if (found.length === 0 && time - this.#drawnAt < REDRAW_INTERVAL_MS) return;
    this.#drawnAt = time;
    const counts = `states: ${formatCount(states)}, bugs: ${this.#findings.size}`;
    if (share === undefined) showOnTerminal(`Looking for the syncs that cure it, ${counts}`);
    else showOnTerminal(`Exploring: ${Math.floor(share * 100)}%, ${counts}${this.#estimate(time, share)}`);
  };

  /** Whether the terminal that gets the report has this finding already. */
  readonly isShown = (finding: Finding): boolean =>
    isatty(1) && isatty(2) && Bun.deepEquals(this.#findings.get(finding.id), finding);

  reportSoFar(model: ModelName): Report {
    const findings = [...this.#findings.values()];
    const report = { model, states: this.#states, isComplete: false, findings };
    return findings.length > 0 ? { ...report, notes: [INTERRUPTED] } : { ...report, notes: [], problem: INTERRUPTED };
  }

  #estimate(time: number, share: number): string {
    const start = this.#start;
    if (start === undefined || time - start.time < FIRST_ESTIMATE_MS || share <= start.share) return "";
    return `, about ${describeTime(((time - start.time) * (1 - share)) / (share - start.share))} left`;
  }
}
