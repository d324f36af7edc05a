/** Proves a fix: adds the suggested syncs to the record, and searches again until every state passes. */
import * as Effect from "effect/Effect";
import type { AddedSync, Cure } from "../../control/exploring.ts";
import type { Inode } from "../../fs/inode.ts";
import { itemAt } from "../../support/items.ts";
import type { Problem } from "../../support/problem.ts";
import { patternOf } from "../record/patterns.ts";
import {
  type Change,
  fsyncOf,
  isAcknowledgement,
  ownersOf,
  type Recording,
  type Step,
  type SyncScope,
} from "../record/record.ts";
import type { Run } from "../runner.ts";
import type { Search } from "../search.ts";
import { type Crash, killAt } from "../states/crash.ts";
import { Model } from "../states/model.ts";
import { tryStates } from "../try-states.ts";
import { complaintsOf } from "./blame.ts";
import { bugOfCrash, syncFor } from "./remedies.ts";
import { earliestPoint, fewestLosses, firstLossOf } from "./shrink.ts";

/** Each round adds one fix. */
const MOST_ROUNDS = 50;

/** The rounds together may check this many times as many new states as a search. */
const MOST_SEARCHES = 3;

const UNPROVEN: Cure = { result: "unproven", syncs: [], states: 0 };

/** A sync to add: before each step like `before`, of each file or directory that has a change like `lost`. */
interface Fix {
  readonly lost: Change;
  readonly before: Step;
}

/** Equal for the changes that one line of a program would make, in any round of a loop. */
const kindOfChange = (change: Change): string => {
  const { op, path } = syncFor(change);
  return `${op} ${change.kind === "name"} ${patternOf(path)}`;
};

const kindOfStep = (step: Step): string =>
  isAcknowledgement(step) ? "output" : patternOf(`${step.op} ${step.path} ${step.to}`);

/** Adds the syncs of one fix to `added`, and returns how many those are. */
const applyFix = ({ steps }: Recording, fix: Fix, added: Map<number, Array<SyncScope>>): number => {
  const changeKind = kindOfChange(fix.lost);
  const stepKind = kindOfStep(fix.before);
  const unsynced = new Set<Inode>();
  let times = 0;
  for (const step of steps) {
    for (const sync of added.get(step.index) ?? []) if (sync.scope === "inode") unsynced.delete(sync.inode);
    if (unsynced.size > 0 && kindOfStep(step) === stepKind) {
      for (const inode of unsynced) added.getOrInsert(step.index, []).push(fsyncOf(inode));
      times += unsynced.size;
      unsynced.clear();
    }
    for (const change of step.changes) {
      // One directory of a rename is enough.
      if (kindOfChange(change) === changeKind) unsynced.add(itemAt(ownersOf(change).toReversed(), 0));
    }
    if (step.sync?.scope === "inode" && step.sync.askedAt === step.index) unsynced.delete(step.sync.inode);
  }
  return times;
};

const describeFix = ({ lost, before }: Fix, times: number): AddedSync => {
  const { op, path, to } = before;
  return { ...syncFor(lost), before: { op, path, to }, times };
};

/** The first bad state that a model allows, shrunk. Or if there is none, how many states have passed. */
const firstFailureOf = Effect.fnUntraced(function* (search: Search, run: Run, model: Model) {
  let failure: { readonly crash: Crash; readonly output: string } | undefined;
  const { states } = yield* tryStates(search, run, model, (crash, output) =>
    Effect.sync(() => {
      failure = { crash, output };
      return "stop";
    }),
  );
  if (failure === undefined) return { states, shrunk: undefined };
  const complaintOf = complaintsOf(search.verdicts, run);
  const fewest = yield* fewestLosses(model, failure.crash, failure.output, complaintOf);
  return { states, shrunk: yield* earliestPoint(model, fewest, complaintOf) };
});

export const findCure = Effect.fnUntraced(function* (search: Search, run: Run): Effect.fn.Return<Cure, Problem> {
  const { plan, verdicts } = search;
  const { recording } = run;
  const mostChecks = verdicts.count + MOST_SEARCHES * plan.maxStates;
  const added = new Map<number, Array<SyncScope>>();
  const syncs: Array<AddedSync> = [];

  while (syncs.length < MOST_ROUNDS && verdicts.count < mostChecks) {
    const { states, shrunk } = yield* firstFailureOf(search, run, new Model(plan.model, recording, added));
    if (verdicts.hasHung) break;
    if (shrunk === undefined) return syncs.length > 0 ? { result: "cured", syncs, states } : UNPROVEN;
    const lost = firstLossOf(shrunk);
    const before = itemAt(recording.steps, shrunk.crash.point - 1);
    // A crash can always come between a call and the sync after it.
    if (lost === undefined || lost.step === before) {
      // If the state is bad before that call already, losing the call is not what is wrong.
      const earlier = killAt(before.index);
      const isBadEarlier = lost !== undefined && (yield* verdicts.on(run, earlier)) !== undefined;
      const bug = isBadEarlier ? bugOfCrash(recording, earlier, undefined) : bugOfCrash(recording, shrunk.crash, lost);
      return { result: "incurable", syncs: [], states: 0, remedy: bug.remedy };
    }
    const times = applyFix(recording, { lost, before }, added);
    if (times === 0) break;
    syncs.push(describeFix({ lost, before }, times));
  }
  return UNPROVEN;
});
