/** From a failing state to words: what kind of bug it shows, and how to mend that. */
import { dirname } from "node:path/posix";
import type { Inode } from "../../fs/inode.ts";
import { itemAt } from "../../support/items.ts";
import { decodePath } from "../../support/text.ts";
import { patternOf } from "../record/patterns.ts";
import { type Change, isAcknowledgement, namedBy, type Recording, type Step } from "../record/record.ts";
import type { Crash } from "../states/crash.ts";
import { fateOf } from "./calls.ts";

/** Failing states with the same `key` have the same remedy, and are reported as one finding. */
export interface BugKind {
  readonly key: string;
  readonly remedy: string;
}

const nameOf = (path: string): string => (path === "" ? "a file with no name" : path);

export const callOf = ({ op, path, to }: Pick<Step, "op" | "path" | "to">): string =>
  `${op} of ${nameOf(path)}${to === undefined ? "" : ` to ${to}`}`;

/** Like `callOf`, but a write that the kernel made for a mapping is called what the program did. */
const deedOf = (step: Step): string => (step.isMapped ? `store to ${nameOf(step.path)}` : callOf(step));

/** The call that would keep a change, and the path to call it on: its file, or for a name the directory. */
export const syncFor = (change: Change): { readonly op: "fsync" | "msync"; readonly path: string } => {
  if (change.kind !== "name") return { op: change.step.isMapped ? "msync" : "fsync", path: change.step.path };
  // Any directory of a rename would do. This takes the same one whichever way round an exchange was written.
  const given = change.rebindings.filter(({ after }) => after !== undefined);
  const paths = (given.length > 0 ? given : change.rebindings).map(({ path }) => dirname(decodePath(path)));
  return { op: "fsync", path: itemAt(paths.sort(), 0) };
};

/** As in "Call fsync on notes". */
const syncing = (change: Change): { readonly key: string; readonly advice: string } => {
  const { op, path } = syncFor(change);
  if (change.kind === "name") {
    const directory = path === "." ? "the top directory" : `the directory ${path}`;
    return { key: `sync directory ${patternOf(path)}`, advice: `Call fsync on ${directory}` };
  }
  const target = op === "msync" ? `those pages of ${nameOf(path)}, with MS_SYNC,` : nameOf(path);
  return { key: `sync ${patternOf(path)}`, advice: `Call ${op} on ${target}` };
};

const isSyncOf = (inode: Inode | undefined, step: Step): boolean =>
  step.inode === inode && step.sync !== undefined && step.changes.length === 0;

/**
 * Whether a file is used as a log: it is never emptied, each write lies at or after the one before, and either it was
 * there before and grows, or it is written again after a sync or some output.
 */
const isLog = ({ steps, newInodes }: Recording, { inode }: Step): boolean => {
  let lastStart: bigint | undefined;
  let hasPaused = false;
  let isLogSoFar = false;
  for (const step of steps) {
    hasPaused ||= lastStart !== undefined && (isAcknowledgement(step) || isSyncOf(inode, step));
    for (const change of step.inode === inode ? step.changes : []) {
      if (change.kind === "size" && change.isShrink && change.size === 0n) return false;
      if (change.kind === "size" && !change.isShrink) isLogSoFar ||= !newInodes.has(change.inode);
      if (change.kind !== "data") continue;
      if (lastStart !== undefined && change.start < lastStart) return false;
      isLogSoFar ||= hasPaused;
      lastStart = change.start;
    }
  }
  return isLogSoFar;
};

/** How to live with a file that can be left half written. Nobody would write a whole log anew for each record. */
const inPlaceAdvice = (recording: Recording, step: Step): string => {
  const name = nameOf(step.path);
  return isLog(recording, step)
    ? `give each record of ${name} a checksum, and let recovery drop a damaged end`
    : `write a new file, fsync it and rename it over ${name}, or let a checksum tell what is whole`;
};

const inPlace = (recording: Recording, step: Step, problem: string): BugKind => ({
  key: `in place ${patternOf(step.path)}`,
  remedy: `${problem}: ${inPlaceAdvice(recording, step)}.`,
});

const WRITING_OPS: ReadonlySet<string> = new Set(["create", "truncate", "write", "fallocate"]);

/** Nothing is lost, so even a process that is killed after the step `last` leaves this state. */
const bugOfKill = (recording: Recording, last: Step): BugKind => {
  const { op, path, to } = last;
  if (isAcknowledgement(last)) {
    const remedy = "The workload reports success before it has made the change: report it afterwards.";
    return { key: "early", remedy };
  }
  if (op === "unlink" || op === "rmdir") {
    const remedy = `Even a kill leaves ${path} missing: rename its replacement over it, and remove nothing first.`;
    return { key: `gap ${patternOf(path)}`, remedy };
  }
  if (last.isMapped) {
    const problem = `A store to ${nameOf(path)} can reach the disk as soon as it is made`;
    const remedy = `${problem}: first make durable what recovery needs to undo or finish it.`;
    return { key: `in place ${patternOf(path)}`, remedy };
  }
  if (WRITING_OPS.has(op)) return inPlace(recording, last, "Even a kill leaves the file half written");
  const remedy = `Even a kill after the ${callOf(last)} leaves this: make the steps one rename, or let recovery finish them.`;
  return { key: `gap ${op} ${patternOf(to ?? path)}`, remedy };
};

/** The step `naming` has given a file its name, and the file has lost what was done to it before. */
const namedTooEarly = (lost: Change, naming: Step): BugKind => {
  const what = lost.kind === "attributes" ? "attributes" : "data";
  const doing = naming.op === "link" ? "linking" : "renaming";
  // In an exchange, the file may be the second of the two.
  const isFirst = naming.inode === lost.inode;
  const from = isFirst ? naming.path : (naming.to ?? "");
  const to = isFirst ? naming.to : naming.path;
  const advice = `Call ${syncFor(lost).op} on ${nameOf(from)} before ${doing} it`;
  return {
    key: `sync ${patternOf(to ?? "")}`,
    remedy: `The ${naming.op} can reach the disk before the ${what}. ${advice}.`,
  };
};

/** Only changes to one file have gone wrong. */
const damagedInPlace = (recording: Recording, lost: Change, crash: Crash): BugKind => {
  const { step } = lost;
  if (crash.tear !== undefined) return inPlace(recording, step, "A write of several sectors can be torn");
  if (fateOf(step, crash) === "data lost") {
    return inPlace(recording, step, "A file can grow before its data reaches the disk, and end in zeros");
  }
  const problem = `Changes to a file can reach the disk in any order unless an ${syncFor(lost).op} lies between them`;
  return inPlace(recording, step, problem);
};

/** The bug behind a failing crash. `lost` is the first change that it had to lose, if there is one. */
export const bugOfCrash = (recording: Recording, crash: Crash, lost: Change | undefined): BugKind => {
  const last = itemAt(recording.steps, crash.point - 1);
  if (lost === undefined) return bugOfKill(recording, last);
  const { step, inode } = lost;
  const isOfFile = lost.kind !== "name";
  const later = recording.steps.slice(step.index + 1, crash.point);
  const keptLater = later.filter((each) => fateOf(each, crash) === "kept");
  const naming = keptLater.find(({ to, changes }) => to !== undefined && changes.flatMap(namedBy).includes(inode));
  if (isOfFile && naming !== undefined) return namedTooEarly(lost, naming);

  const { key, advice } = syncing(lost);
  if (isAcknowledgement(last)) {
    return { key, remedy: `The ${deedOf(step)} is not durable yet. ${advice} before reporting success.` };
  }
  const overtaker = keptLater.at(-1);
  if (isOfFile && (overtaker === undefined || overtaker.inode === inode)) return damagedInPlace(recording, lost, crash);
  const next = overtaker === undefined ? "What follows" : `The ${deedOf(overtaker)}`;
  return { key, remedy: `${next} can reach the disk before the ${deedOf(step)}. ${advice} between them.` };
};

/** A call that was made to fail, and what came of it. */
export interface Mishap {
  readonly failed: Step;
  /** The call's path in the run without errors. */
  readonly path: string;
  /** Whether the state was bad as soon as the call had failed, and the workload promised nothing afterwards. */
  readonly isBeyondHandling: boolean;
}

/** The bug behind a failure after an error. */
export const bugOfError = (recording: Recording, { failed, path, isBeyondHandling }: Mishap): BugKind => {
  const { op, inode, index, failure } = failed;
  const bug = (kind: string, remedy: string): BugKind => ({ key: `${kind} ${patternOf(path)}`, remedy });
  const name = nameOf(failed.path);
  const isSyncedAgain = recording.steps.slice(index).some((step) => isSyncOf(inode, step));
  if (op === "fsync" && isSyncedAgain && !isBeyondHandling) {
    return bug(op, `A failed fsync drops the data, so a retry saves nothing: write ${name} again, or give up.`);
  }
  if (isBeyondHandling) {
    const what = failure?.kind === "short" ? "is short" : "fails";
    const problem = `Stopping is not enough when the ${callOf(failed)} ${what}, since recovery cannot cope with what is left`;
    const advice =
      inode?.kind === "file" ? inPlaceAdvice(recording, failed) : "let it finish or undo the earlier steps";
    return bug("recovery", `${problem}: ${advice}.`);
  }
  if (failure?.kind === "short") {
    return bug("short", `A write to ${name} can be short: look at its count, and write the rest.`);
  }
  if (op === "close") {
    return bug(op, `A failed close can mean that the writes were lost: check the result of closing ${name}.`);
  }
  return bug(op, `The ${callOf(failed)} can fail: check its result, and then keep the old data and report no success.`);
};
