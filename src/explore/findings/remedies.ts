/** From a failing state to words: what kind of bug it shows, and how to mend that. */
import { dirname } from "node:path/posix";
import { itemAt } from "../../support/items.ts";
import { type Change, isAcknowledgement, type Recording, type Step } from "../record/record.ts";
import type { Crash } from "../states/crash.ts";
import { fateOf } from "./calls.ts";

/** Failing states with the same `key` have the same remedy, and are reported as one finding. */
export interface BugKind {
  readonly key: string;
  readonly remedy: string;
}

/** A path without its numbers and hashes, so that a loop over many files is one bug. */
const patternOf = (path: string): string => path.replace(/\b(?:[\da-f]{2,}|\w*\d\w*)\b/gi, "#");

const nameOf = (path: string): string => (path === "" ? "a deleted file" : path);

export const callOf = ({ op, path, to }: Pick<Step, "op" | "path" | "to">): string =>
  `${op} of ${nameOf(path)}${to === undefined ? "" : ` to ${to}`}`;

const rewrite = (path: string): string => `write a new file, fsync it and rename it over ${nameOf(path)}`;

const inPlace = (path: string, problem: string): BugKind => ({
  key: `in place ${patternOf(path)}`,
  remedy: `${problem}: ${rewrite(path)}, or let a checksum tell what is whole.`,
});

const WRITING_OPS: ReadonlySet<string> = new Set(["create", "truncate", "write", "fallocate"]);

/** Nothing is lost, so even a process that is killed after the step `last` leaves this state. */
const bugOfKill = (last: Step): BugKind => {
  const { op, path, to } = last;
  if (isAcknowledgement(last)) {
    const remedy = "The workload reports success before it has made the change: report it afterwards.";
    return { key: "early", remedy };
  }
  if (op === "unlink" || op === "rmdir") {
    const remedy = `Even a kill leaves ${path} missing: rename its replacement over it, and remove nothing first.`;
    return { key: `gap ${patternOf(path)}`, remedy };
  }
  if (WRITING_OPS.has(op)) return inPlace(path, "Even a kill leaves the file half written");
  const remedy = `Even a kill after the ${callOf(last)} leaves this: make the steps one rename, or let recovery finish them.`;
  return { key: `gap ${op} ${patternOf(to ?? path)}`, remedy };
};

/** A file got its name by `naming`, and lost what had been done to it before. */
const namedTooEarly = (lost: Change, naming: Step): BugKind => {
  const what = lost.kind === "attributes" ? "attributes" : "data";
  const doing = naming.op === "link" ? "linking" : "renaming";
  return {
    key: `sync ${patternOf(naming.to ?? "")}`,
    remedy: `The ${naming.op} can reach the disk before the ${what}. Call fsync on ${naming.path} before ${doing} it.`,
  };
};

/** Only changes to one file have gone wrong. */
const damagedInPlace = ({ step }: Change, crash: Crash): BugKind => {
  if (crash.tear !== undefined) return inPlace(step.path, "A write of several sectors can be torn");
  if (fateOf(step, crash) !== "data lost") {
    return inPlace(step.path, "Changes to a file can reach the disk in any order unless an fsync lies between them");
  }
  const problem = "A file can grow before its data reaches the disk, and end in zeros";
  return { ...inPlace(step.path, problem), remedy: `${problem}: let recovery drop them, or ${rewrite(step.path)}.` };
};

/** What must be synced to keep a change: its file, or for a name the directory. */
const syncTargetOf = ({ kind, step }: Change): { readonly key: string; readonly target: string } => {
  if (kind !== "name") return { key: `sync ${patternOf(step.path)}`, target: nameOf(step.path) };
  const folder = dirname(step.to ?? step.path);
  const target = folder === "." ? "the mount's root directory" : `the directory ${folder}`;
  return { key: `sync directory ${patternOf(folder)}`, target };
};

/** The bug behind a failing crash. `lost` is the first change that it had to lose, if there is one. */
export const bugOfCrash = ({ steps }: Recording, crash: Crash, lost: Change | undefined): BugKind => {
  const last = itemAt(steps, crash.point - 1);
  if (lost === undefined) return bugOfKill(last);
  const { step, inode } = lost;
  const isOfFile = lost.kind !== "name";
  const keptLater = steps.slice(step.index + 1, crash.point).filter((each) => fateOf(each, crash) === "kept");
  const naming = keptLater.find((each) => each.inode === inode && each.to !== undefined);
  if (isOfFile && naming !== undefined) return namedTooEarly(lost, naming);

  const { key, target } = syncTargetOf(lost);
  if (isAcknowledgement(last)) {
    return { key, remedy: `The ${callOf(step)} is not durable yet. Call fsync on ${target} before reporting success.` };
  }
  const overtaker = keptLater.at(-1);
  if (isOfFile && (overtaker === undefined || overtaker.inode === inode)) return damagedInPlace(lost, crash);
  const next = overtaker === undefined ? "What follows" : `The ${callOf(overtaker)}`;
  const remedy = `${next} can reach the disk before the ${callOf(step)}. Call fsync on ${target} between them.`;
  return { key, remedy };
};

/** The bug behind a failure after the call `failed`, which the run without errors made on `path`. */
export const bugOfError = ({ steps }: Recording, failed: Step, path: string): BugKind => {
  const { op, inode, index, failure } = failed;
  const bug = (kind: string, remedy: string): BugKind => ({ key: `${kind} ${patternOf(path)}`, remedy });
  const name = nameOf(failed.path);
  if (failure?.kind === "short") {
    return bug("short", `A write to ${name} can be short: look at its count, and write the rest.`);
  }
  const isSyncedAgain = steps.slice(index).some((step) => step.inode === inode && step.sync !== undefined);
  if (op === "fsync" && isSyncedAgain) {
    return bug(op, `A failed fsync drops the data, so a retry saves nothing: write ${name} again, or give up.`);
  }
  if (op === "close") {
    return bug(op, `A failed close can mean that the writes were lost: check the result of closing ${name}.`);
  }
  return bug(op, `The ${callOf(failed)} can fail: check its result, and then keep the old data and report no success.`);
};
