/** `explore errors`: a run of the workload for each call that can fail, and the check before and after a power cut. */
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import type { Plan } from "../control/exploring.ts";
import { itemAt } from "../support/items.ts";
import type { Problem } from "../support/problem.ts";
import { seededRandom } from "../support/random.ts";
import { Reaches } from "./findings/reach.ts";
import { type BugKind, bugOfCrash, bugOfError, callOf } from "./findings/remedies.ts";
import { type FallibleCall, type Injection, Injector } from "./injector.ts";
import { noVerdict, timeLimitOf } from "./no-verdict.ts";
import { sampleNote, stopNote } from "./notes.ts";
import { orderInjections } from "./order/injections.ts";
import { isAcknowledgement, type Recording, type Step } from "./record/record.ts";
import type { Run } from "./runner.ts";
import { type Conclusion, mustStop, type Search } from "./search.ts";
import { type Crash, killAt } from "./states/crash.ts";

/** Each trouble is tried once and lasting, and each of those runs is checked in up to three states. */
const STATES_PER_TROUBLE = 6;

const NOT_DURABLE_NOTE =
  "A power cut leaves a bad state even with no error, so the power cuts after errors lost only what the errors dropped.";

/** What the run without errors has shown. */
interface Undisturbed {
  readonly run: Run;
  readonly calls: ReadonlyArray<FallibleCall>;
  /** Whether what it leaves survives a power cut. */
  readonly isDurable: boolean;
}

/** What a run with a failing call has shown, beside its findings. */
interface Disturbed {
  /** Whether it would make a difference if the trouble lasted. */
  readonly couldLast: boolean;
  /** Why the run proves nothing. */
  readonly problem?: string | undefined;
  readonly hasHung: boolean;
}

/** The power cut at the end of a run that loses all that is not synced. */
const worstCutOf = ({ model, end }: Run): Crash => model.losing(end, () => true);

/** Judges a state, and reports it if it is bad. Returns whether it is good. */
const tryState = Effect.fnUntraced(function* (search: Search, run: Run, crash: Crash, blame: Effect.Effect<BugKind>) {
  const output = yield* search.verdicts.on(run, crash);
  if (output === undefined) return true;
  const reach = new Reaches(run.model).of(crash);
  yield* search.findings.add({ bug: yield* blame, run, crash, output, reach, isAfterCrash: crash.lost.size > 0 });
  return false;
});

const NO_CALL = {
  message: "the workload made no call in the explored directory that could fail, so no error was tried.",
  remedy: "Have it work on files there. On a mount, a script runs there, so relative paths do.",
  inTest: { remedy: "Have it work on files under fs.path, and await that." },
};

const runUndisturbed = Effect.fnUntraced(function* (search: Search) {
  let injector = new Injector(search);
  const listCalls = () => {
    injector = new Injector(search);
    return injector.interceptor;
  };
  const vet = Effect.fnUntraced(function* (run: Run) {
    search.looks.expect(run, search.plan.outputPath !== undefined);
    yield* search.verdicts.calibrate(run);
    if (injector.calls.length === 0) yield* noVerdict(NO_CALL.message, NO_CALL);
  });
  const run = yield* search.runner.runUndisturbed(vet, listCalls);
  const { judge } = search.verdicts;
  if (judge.requireRepeatedBy !== undefined) {
    yield* Effect.scoped(search.runner.runUndisturbed((again) => judge.requireRepeatedBy?.(again) ?? Effect.void));
  }
  const cut = worstCutOf(run);
  const [firstLoss] = cut.lost;
  const blame = Effect.sync(() => bugOfCrash(run.recording, cut, firstLoss));
  const isDurable = yield* tryState(search, run, cut, blame);
  return { run, calls: injector.calls, isDurable } satisfies Undisturbed;
});

const marksOf = ({ steps }: Recording): string =>
  steps.flatMap(({ op, path }) => (op === "mark" ? path : [])).join("\0");

/** Whether a run has gone on after its error to say what the run without errors said. A complaint is no promise. */
const promisesAfter = (failed: Step, own: Recording, plain: Recording): boolean => {
  const said = own.output.subarray(failed.printed);
  const [firstLine = ""] = said.toString("latin1").split("\n", 1);
  if (firstLine !== "" && plain.output.includes(firstLine, 0, "latin1")) return true;
  const hasMarked = own.steps
    .slice(failed.index)
    .some((step) => isAcknowledgement(step) && step.marked > failed.marked);
  return hasMarked && marksOf(plain).startsWith(marksOf(own));
};

/** Works out what the workload should have done about the call `failed`, given that `crash` has left a bad state. */
const blameError = Effect.fnUntraced(function* (
  search: Search,
  run: Run,
  crash: Crash,
  mishap: { readonly failed: Step; readonly path: string; readonly plain: Recording },
) {
  const { failed, path, plain } = mishap;
  // A short write is two steps: the failure, and the part that was written.
  const point = Math.min(run.end, failed.index + (failed.failure?.kind === "short" ? 2 : 1));
  const atOnce = run.model.losing(point, (change) => crash.lost.has(change));
  const couldBeHandled =
    promisesAfter(failed, run.recording, plain) ||
    search.verdicts.hasHung ||
    (yield* search.verdicts.on(run, atOnce)) === undefined;
  return bugOfError(run.recording, { failed, path, isBeyondHandling: !couldBeHandled });
});

/** Names are not compared, since those of temporary files differ from run to run. */
const differenceBetween = (first: ReadonlyArray<FallibleCall>, again: ReadonlyArray<FallibleCall>) => {
  const index = first.findIndex(({ op }, at) => op !== again[at]?.op);
  if (index < 0) return undefined;
  const actual = again[index];
  return (
    `the workload does not repeat its calls, so not every one was made to fail: call ${index + 1} was ` +
    `the ${callOf(itemAt(first, index))} at first, and then ${actual === undefined ? "missing" : `the ${callOf(actual)}`}.`
  );
};

const describeHang = (plan: Plan, victim: FallibleCall, { trouble, lasts }: Injection): string => {
  const what = `${trouble === "short" ? "was short" : `gave ${trouble}`}${lasts ? " from then on" : ""}`;
  return `the workload timed out: it did not end within ${timeLimitOf(plan)} when the ${callOf(victim)} ${what}.`;
};

const runDisturbed: (search: Search, plain: Undisturbed, injection: Injection) => Effect.Effect<Disturbed, Problem> =
  Effect.fnUntraced(function* (search: Search, plain: Undisturbed, injection: Injection) {
    const injector = new Injector(search, injection);
    const run = yield* search.runner.run(injector.interceptor);
    const { recording, model, end } = run;
    const victim = itemAt(plain.calls, injection.index);
    if (run.result.result === "timed out") {
      return { couldLast: false, problem: describeHang(search.plan, victim, injection), hasHung: true };
    }
    const problem = differenceBetween(plain.calls.slice(0, injection.index + 1), injector.calls);
    const failed = recording.steps.find(({ failure }) => failure !== undefined);
    if (failed === undefined) return { couldLast: false, problem, hasHung: false };

    const asItReads = killAt(end);
    const withoutDropped = model.losing(end, (change) => model.isDropped(change));
    const endings = plain.isDurable ? [asItReads, withoutDropped, worstCutOf(run)] : [asItReads, withoutDropped];
    // When a trouble lasts, the data may have been dropped by a later fsync, and not by the first call that failed.
    const [dropped] = withoutDropped.lost;
    const failedSync = recording.steps.find(
      ({ op, inode, failure }) => failure && op === "fsync" && inode === dropped?.inode,
    );
    for (const crash of endings) {
      const culprit = crash === withoutDropped ? (failedSync ?? failed) : failed;
      const path = culprit === failed ? victim.path : culprit.path;
      const blame = blameError(search, run, crash, { failed: culprit, path, plain: plain.run.recording });
      const isGood = yield* tryState(search, run, crash, blame);
      if (!isGood) break;
    }
    return { couldLast: injector.hasLaterVictim, problem, hasHung: false };
  }, Effect.scoped);

export const exploreErrors = Effect.fnUntraced(function* (
  search: Search,
): Effect.fn.Return<Conclusion, Problem, Scope.Scope> {
  const plain = yield* runUndisturbed(search);
  const { injections, shapeCount } = orderInjections(plain.calls, seededRandom(search.plan.seed));
  const chosen = injections.slice(0, Math.ceil(search.plan.maxStates / STATES_PER_TROUBLE));
  const isSample = chosen.length < injections.length;
  const shapes = { covered: 0, total: shapeCount };
  const { run: undisturbed } = plain;
  const notes: Array<string> = [];
  if (!plain.isDurable) notes.push(NOT_DURABLE_NOTE);
  let problem: string | undefined;

  for (const [number, once] of chosen.entries()) {
    yield* search.progress(number / chosen.length);
    for (const injection of [once, { ...once, lasts: true }]) {
      if (mustStop(search)) break;
      const run = yield* runDisturbed(search, plain, injection);
      if (run.hasHung)
        return {
          undisturbed,
          shapes,
          isComplete: false,
          notes: [...notes, stopNote("a timeout")],
          problem: run.problem,
        };
      problem ??= run.problem;
      if (!run.couldLast) break;
    }
    if (!mustStop(search)) shapes.covered = Math.min(number + 1, shapeCount);
  }
  // A check may judge an error by the workload's output alone, so it gets only a note.
  if (search.plan.judge === "dump" && search.findings.count === 0) problem ??= search.looks.problemOf("dump");
  if (isSample) notes.push(sampleNote(search.plan, "there are more calls to fail", shapes));
  return { undisturbed, shapes, isComplete: !isSample && problem === undefined, notes, problem };
});
