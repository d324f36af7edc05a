/** `explore crashes`: one run of the workload, and the check in the states that a crash at each point can leave. */
import * as Effect from "effect/Effect";
import type { RunResult } from "../control/exploring.ts";
import { seededRandom } from "../support/random.ts";
import { type Candidates, candidatesAt, type Moment, momentsOf } from "./candidates.ts";
import { callsOf, causeOfCrash } from "./causes.ts";
import { Model } from "./model.ts";
import { type Change, type Crash, isAcknowledgement, type Step } from "./record.ts";
import type { Run, Search } from "./search.ts";
import type { Trees } from "./trees.ts";

/** With more candidates than this for each state allowed, it samples without looking how many are equal. */
const MOST_CANDIDATES_PER_STATE = 20;

/** How many candidates a sample draws for each new state that it wants. */
const DRAWS_PER_STATE = 4;

/** Whether there are more different states than the limit. */
const isTooLarge = Effect.fnUntraced(function* (search: Search, run: Run) {
  const { recording, model } = run;
  const { maxStates } = search.plan;
  let total = 0;
  for (const moment of momentsOf(recording, model)) {
    total += candidatesAt(recording, model, moment).count;
    if (total > MOST_CANDIDATES_PER_STATE * maxStates) return true;
  }
  if (total <= maxStates) return false;
  const trees = yield* run.makeTrees;
  const keys = new Set<string>();
  for (const moment of momentsOf(recording, model)) {
    trees.advance(moment);
    const { count, at } = candidatesAt(recording, model, moment);
    for (let index = 0; index < count; index++) {
      const crash = at(index);
      if (keys.add(search.keyOf(run, trees.build(crash), crash)).size > maxStates) return true;
      yield* search.pause;
    }
  }
  return false;
}, Effect.scoped);

function* all({ count, at }: Candidates): Generator<Crash> {
  for (let index = 0; index < count; index++) yield at(index);
}

/** Spreads the limit evenly over the points. Half of the draws are from the basic states. */
const sampler = (search: Search, points: number) => {
  const random = seededRandom(search.plan.seed);
  // Without this shift, a workload that repeats itself could be sampled at the same call every time.
  let shift = random();
  return function* (candidates: Candidates, point: number): Generator<Crash> {
    const allowed = Math.min(Math.floor((search.plan.maxStates * (point + 1)) / points + shift), search.plan.maxStates);
    const room = allowed - search.stateCount;
    if (room <= 0) return;
    shift = random();
    if (candidates.count <= room) return yield* all(candidates);
    for (let draw = 0; draw < room * DRAWS_PER_STATE && search.stateCount < allowed; draw++) {
      yield candidates.at(Math.floor(random() * (random() < 0.5 ? candidates.basic : candidates.count)));
    }
  };
};

/** Turns the failing states of one run into findings. */
class Diagnosis {
  readonly #search: Search;
  readonly #run: Run;
  readonly #trees: Trees;
  readonly #linux: Model;
  /** Sets of calls whose loss is known to fail the check, each with the cause of that. */
  readonly #culprits: Array<readonly [ReadonlySet<Step>, string]> = [];
  /** The points at which the check fails though nothing is lost. */
  readonly #brokenPoints = new Set<number>();

  constructor(search: Search, run: Run, trees: Trees) {
    this.#search = search;
    this.#run = run;
    this.#trees = trees;
    this.#linux = run.model.name === "linux" ? run.model : new Model("linux", run.recording);
  }

  readonly examine = Effect.fnUntraced(
    { self: this as Diagnosis },
    function* (moment: Moment, crash: Crash, outcome: RunResult) {
      const [search, { recording }] = [this.#search, this.#run];
      const { point, pending } = moment;
      const isOnLinux = this.#linux.allows(crash, pending);
      const isNews = (key: string): boolean => {
        const known = search.findings.get(key);
        return known === undefined || (isOnLinux && !known.models.includes("linux"));
      };
      const lostCalls = new Set([...crash.lost, ...(crash.tear ? [crash.tear.change] : [])].map(({ step }) => step));
      if (this.#brokenPoints.has(point)) return;
      if (lostCalls.size === 0 && this.#brokenPoints.add(point).has(point - 1)) return;
      if (this.#culprits.some(([calls, key]) => calls.isSubsetOf(lostCalls) && !isNews(key))) return;

      const model = isOnLinux ? this.#linux : this.#run.model;
      const { smallest, chosen, output } = yield* this.#shrink(model, moment, crash, outcome);
      const first = smallest.tear?.change ?? smallest.lost.values().find(({ step }) => chosen.has(step));
      const { key, remedy } = causeOfCrash(recording, smallest, first);
      const culprits = first === undefined ? chosen : new Set([...chosen, first.step]);
      if (culprits.size > 0) this.#culprits.push([culprits, key]);
      else this.#brokenPoints.add(point);
      // Losing the call that would have ended a bad state leaves that state, which has been reported.
      const isStillBroken = first !== undefined && this.#brokenPoints.has(first.step.index);
      if (isStillBroken && !isAcknowledgement(recording.steps[point - 1] as Step)) return;
      if (!isNews(key)) return;
      const models = this.#linux.allows(smallest, pending) ? (["linux", "posix"] as const) : (["posix"] as const);
      const finding = { output, models, calls: callsOf(recording, smallest), isAfterCrash: true, remedy };
      yield* search.addFinding(key, finding, this.#run, this.#trees.build(smallest));
    },
  );

  /** Gives back lost calls, many at a time and then one by one, for as long as the check still fails. */
  readonly #shrink = Effect.fnUntraced(
    { self: this as Diagnosis },
    function* (model: Model, { point, pending }: Moment, crash: Crash, { output }: RunResult) {
      const own = pending.filter((change) => model.settledFrom(change) > point);
      let best = { smallest: crash, chosen: new Set([...crash.lost].map(({ step }) => step)), output };
      for (
        let size = best.chosen.size;
        size >= 1 && !this.#search.mustStop;
        size = size > 1 ? Math.ceil(size / 2) : 0
      ) {
        const calls = [...best.chosen];
        for (let at = 0; at < calls.length && !this.#search.mustStop; at += size) {
          const chosen = best.chosen.difference(new Set(calls.slice(at, at + size)));
          const isChosen = (change: Change): boolean => crash.lost.has(change) && chosen.has(change.step);
          const smallest = { ...crash, lost: model.lostWith(point, own, isChosen) };
          const outcome = yield* this.#search.judge(this.#run, this.#trees, smallest);
          if (outcome.result !== "passed") best = { smallest, chosen, output: outcome.output };
        }
      }
      return best;
    },
  );
}

export const exploreCrashes = Effect.fnUntraced(function* (search: Search) {
  const run = yield* search.run();
  const { recording, model } = run;
  const points = recording.steps.length + 1;
  yield* search.requireSuccess(run);
  const sample = (yield* isTooLarge(search, run)) ? sampler(search, points) : undefined;
  if (sample !== undefined) search.noteSampling("there are more");

  const [trees, final] = [yield* run.makeTrees, yield* run.makeTrees];
  yield* search.requirePass(run, final, points - 1, "after the whole workload");
  yield* search.requirePass(run, trees, 0, "before the workload");
  const diagnosis = new Diagnosis(search, run, trees);
  for (const moment of momentsOf(recording, model)) {
    search.share = moment.point / points;
    trees.advance(moment);
    const candidates = candidatesAt(recording, model, moment);
    for (const crash of sample?.(candidates, moment.point) ?? all(candidates)) {
      const outcome = yield* search.judge(run, trees, crash);
      if (outcome.result !== "passed") yield* diagnosis.examine(moment, crash, outcome);
      if (search.mustStop) return;
    }
    yield* search.pause;
  }
}, Effect.scoped);
