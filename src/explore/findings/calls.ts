/** The calls that a finding shows, and what became of each. */
import type { ReportedCall } from "../../control/exploring.ts";
import { itemAt } from "../../support/items.ts";
import { type Failure, isAcknowledgement, type Recording, type Step } from "../record/record.ts";
import type { Crash } from "../states/crash.ts";

/** How many calls a finding shows around each one that matters. */
const CONTEXT = 3;
const MOST_CALLS_SHOWN = 30;
const MOST_TEXT_SHOWN = 60;

export const fateOf = (step: Step, { lost, tear }: Crash): ReportedCall["fate"] => {
  if (step.failure !== undefined) return "failed";
  if (step.changes.length === 0) return "done";
  const missing = step.changes.filter((change) => lost.has(change));
  if (missing.length === step.changes.length) return "lost";
  if (tear?.change.step === step) return "torn";
  if (missing.length === 0) return "kept";
  if (missing.some(({ kind }) => kind === "data")) {
    return step.changes.some((change) => change.kind === "data" && !lost.has(change)) ? "torn" : "data lost";
  }
  return missing.some(({ kind }) => kind === "size") ? "size lost" : "lost";
};

const describeFailure = (failure: Failure): string =>
  failure.kind === "short" ? `only ${failure.written} of ${failure.wanted} bytes` : failure.errno;

const detailOf = (step: Step, { tear }: Crash): string | undefined => {
  if (step.failure !== undefined) return describeFailure(step.failure);
  return tear?.change.step === step ? `${step.detail}, without bytes ${tear.start} to ${tear.end}` : step.detail;
};

const reportedCall = (step: Step, crash: Crash): ReportedCall => ({
  fate: fateOf(step, crash),
  op: step.op,
  path: isAcknowledgement(step) ? step.path.slice(0, MOST_TEXT_SHOWN) : step.path,
  to: step.to,
  detail: detailOf(step, crash),
  program: step.program?.command || undefined,
});

/** The indexes of the steps that were lost or failed, of those around them, and of the last ones. */
const indexesToShow = ({ steps }: Recording, crash: Crash): ReadonlyArray<number> => {
  const shown = new Set<number>();
  for (const step of steps.slice(0, crash.point)) {
    const fate = fateOf(step, crash);
    if (fate === "kept" || fate === "done") continue;
    for (let index = step.index - CONTEXT; index <= step.index + CONTEXT; index++) {
      if (shown.size < MOST_CALLS_SHOWN) shown.add(index);
    }
  }
  for (let index = crash.point - 1 - CONTEXT; index < crash.point; index++) shown.add(index);
  return [...shown].filter((index) => index >= 0 && index < crash.point).sort((a, b) => a - b);
};

export const callsOf = (recording: Recording, crash: Crash): ReadonlyArray<ReportedCall> => {
  const callAt = (index: number): ReportedCall => reportedCall(itemAt(recording.steps, index), crash);
  const calls: Array<ReportedCall> = [];
  let next = 0;
  for (const index of indexesToShow(recording, crash)) {
    const skipped = index - next;
    // One call takes no more room than the line that would stand for it.
    if (skipped === 1) calls.push(callAt(next));
    if (skipped > 1) calls.push({ fate: "omitted", op: "", path: "", detail: `${skipped} more` });
    calls.push(callAt(index));
    next = index + 1;
  }
  return calls;
};
