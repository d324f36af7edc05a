/** `explore errors`: a run of the workload for each call that can fail, and the check before and after a power cut. */
import * as Effect from "effect/Effect";
import { seededRandom } from "../support/random.ts";
import { type Cause, callOf, callsOf, causeOfCrash, causeOfError } from "./causes.ts";
import { type Injection, Injector, type SeenCall, troublesOf } from "./injector.ts";
import { Model } from "./model.ts";
import type { Change, Crash } from "./record.ts";
import type { Run, Search } from "./search.ts";
import type { Trees } from "./trees.ts";

/** Each trouble is tried once and lasting, and each of those runs is checked in up to three states. */
const STATES_PER_TROUBLE = 6;

/** The state at the workload's end in which the chosen changes are lost. */
const ending = ({ recording, model }: Run, isChosen: (change: Change) => boolean): Crash => {
  const point = recording.steps.length;
  const pending = recording.changes.filter((change) => model.settledFrom(change) > point);
  return { point, lost: model.lostWith(point, pending, isChosen) };
};

/** Runs the check in a state, and reports a failure. Returns whether it passed. */
const passes = Effect.fnUntraced(function* (search: Search, run: Run, trees: Trees, crash: Crash, cause: () => Cause) {
  const { result, output } = yield* search.judge(run, trees, crash);
  if (result === "passed") return true;
  const { recording } = run;
  const { key, remedy } = cause();
  const isOnLinux = new Model("linux", recording).allows(crash, recording.changes);
  const known = search.findings.get(key);
  if (known !== undefined && (!isOnLinux || known.models.includes("linux"))) return false;
  const models = isOnLinux ? (["linux", "posix"] as const) : (["posix"] as const);
  const finding = { output, models, calls: callsOf(recording, crash), isAfterCrash: crash.lost.size > 0, remedy };
  yield* search.addFinding(key, finding, run, trees.build(crash));
  return false;
});

/** The run without errors. Returns its calls, and whether what it leaves survives a power cut. */
const runPlainly = Effect.fnUntraced(function* (search: Search) {
  const injector = new Injector(search);
  const run = yield* search.run(injector.interceptor);
  yield* search.requireSuccess(run);
  const trees = yield* run.makeTrees;
  const cut = ending(run, () => true);
  yield* search.requirePass(run, trees, cut.point, "after the whole workload");
  const cause = (): Cause => causeOfCrash(run.recording, cut, [...cut.lost][0]);
  const isDurable = yield* passes(search, run, trees, cut, cause);
  if (!isDurable) {
    search.notes.add(
      "The check fails after a power cut even with no error, so the power cuts after errors lost only what the errors dropped.",
    );
  }
  return { calls: injector.calls, isDurable };
}, Effect.scoped);

/** Names are not compared, since those of temporary files differ from run to run. */
const differenceBetween = (first: ReadonlyArray<SeenCall>, again: ReadonlyArray<SeenCall>): string | undefined => {
  const at = first.findIndex(({ op }, index) => op !== again[index]?.op);
  const [expected, actual] = [first[at], again[at]];
  if (expected === undefined) return undefined;
  return (
    `the workload does not repeat its calls, so not every one was made to fail: call ${at + 1} was ` +
    `the ${callOf(expected)} at first, and then ${actual === undefined ? "missing" : `the ${callOf(actual)}`}.`
  );
};

/** One run with a failing call. Returns whether it would make a difference if the trouble lasted. */
const runWith = Effect.fnUntraced(function* (
  search: Search,
  { calls, isDurable }: { readonly calls: ReadonlyArray<SeenCall>; readonly isDurable: boolean },
  injection: Injection,
) {
  const injector = new Injector(search, injection);
  const run = yield* search.run(injector.interceptor);
  const { index, trouble, lasts } = injection;
  const victim = calls[index] as SeenCall;
  const difference = differenceBetween(calls.slice(0, index + 1), injector.calls);
  if (difference !== undefined) search.isComplete = false;
  search.problem ??= difference;
  if (run.outcome.result === "timed out") {
    const what = `${trouble === "short" ? "was short" : `gave ${trouble}`}${lasts ? " from then on" : ""}`;
    search.problem = `the workload timed out: it did not end within ${search.timeLimit} when the ${callOf(victim)} ${what}.`;
    return false;
  }
  const failed = run.recording.steps.find(({ failure }) => failure !== undefined);
  if (failed === undefined) return false;

  const trees = yield* run.makeTrees;
  trees.advance({ point: run.recording.steps.length });
  const cause = (): Cause => causeOfError(run.recording, failed, victim.path);
  // The tree as it can be read, then after a cut that loses only what the error dropped, then after the worst cut.
  const losses = [() => false, (change: Change) => run.model.dropped.has(change), ...(isDurable ? [() => true] : [])];
  for (const isLost of losses) if (!(yield* passes(search, run, trees, ending(run, isLost), cause))) break;
  return injector.hasLaterVictim;
}, Effect.scoped);

export const exploreErrors = Effect.fnUntraced(function* (search: Search) {
  const plain = yield* runPlainly(search);
  const every = plain.calls.flatMap((call, index) => troublesOf(call).map((trouble) => ({ index, trouble })));
  const most = Math.ceil(search.plan.maxStates / STATES_PER_TROUBLE);
  if (every.length > most) search.noteSampling("there are more calls to fail");
  const random = seededRandom(search.plan.seed);
  const chosen = every
    .map((injection) => ({ ...injection, draw: random() }))
    .sort((a, b) => a.draw - b.draw)
    .slice(0, most)
    .sort((a, b) => a.index - b.index || a.trouble.localeCompare(b.trouble));
  for (const [number, { index, trouble }] of chosen.entries()) {
    if (search.mustStop) return;
    search.share = number / chosen.length;
    const couldLast = yield* runWith(search, plain, { index, trouble, lasts: false });
    if (couldLast && !search.mustStop) yield* runWith(search, plain, { index, trouble, lasts: true });
  }
});
