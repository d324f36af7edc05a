/** From a failing state to words: the calls that led to it, its cause, and the remedy. */
import { dirname } from "node:path/posix";
import type { ReportedCall } from "../control/exploring.ts";
import { type Change, type Crash, isAcknowledgement, type Recording, type Step } from "./record.ts";

/** How many calls a finding shows around each one that matters, and at most. */
const CONTEXT = 3;
const MOST_CALLS_SHOWN = 30;
const MOST_TEXT_SHOWN = 60;

/** Findings with the same `key` have the same remedy, and are reported as one. */
export interface Cause {
  readonly key: string;
  readonly remedy: string;
}

/** A path without its numbers and hashes, so that a loop over many files is one cause. */
export const patternOf = (path: string): string => path.replace(/\b(?:[\da-f]{2,}|\w*\d\w*)\b/gi, "#");

export const nameOf = (path: string): string => (path === "" ? "a deleted file" : path);

export const callOf = ({ op, path, to }: Pick<Step, "op" | "path" | "to">): string =>
  `${op} of ${nameOf(path)}${to === undefined ? "" : ` to ${to}`}`;

const fateOf = (step: Step, { lost, tear }: Crash): ReportedCall["fate"] => {
  const missing = step.changes.filter((change) => lost.has(change));
  if (step.failure !== undefined) return "failed";
  if (step.changes.length === 0) return "done";
  if (missing.length === step.changes.length) return "lost";
  if (tear?.change.step === step) return "torn";
  if (missing.length === 0) return "kept";
  return missing.some(({ kind }) => kind === "data") ? "data lost" : missing[0]?.kind === "size" ? "size lost" : "lost";
};

const reportedCall = (step: Step, crash: Crash): ReportedCall => {
  const { op, path, to, failure } = step;
  const { tear } = crash;
  const gap = tear?.change.step === step ? `, without bytes ${tear.start} to ${tear.end}` : "";
  const detail = failure ?? (step.detail && `${step.detail}${gap}`);
  return {
    fate: fateOf(step, crash),
    op,
    path: isAcknowledgement(step) ? path.slice(0, MOST_TEXT_SHOWN) : path,
    to,
    detail,
  };
};

/** The calls that were lost or failed, those around them, and the last ones. */
export const callsOf = ({ steps }: Recording, crash: Crash): ReadonlyArray<ReportedCall> => {
  const all = steps.slice(0, crash.point);
  const notable = all.filter((step) => !["kept", "done"].includes(fateOf(step, crash))).map(({ index }) => index);
  const around = (index: number): ReadonlyArray<number> =>
    Array.from({ length: 2 * CONTEXT + 1 }, (_, offset) => index + offset - CONTEXT);
  const early = [...new Set(notable.slice(0, MOST_CALLS_SHOWN).flatMap(around))].slice(0, MOST_CALLS_SHOWN);
  const shown = all.filter(({ index }) => early.includes(index) || index >= all.length - 1 - CONTEXT);
  return shown.flatMap((step, at): ReadonlyArray<ReportedCall> => {
    const skipped = step.index - (shown[at - 1]?.index ?? -1) - 1;
    const omitted = { fate: "omitted", op: "", path: "", detail: `${skipped} more` } as const;
    const before = skipped === 1 ? [reportedCall(all[step.index - 1] as Step, crash)] : skipped > 0 ? [omitted] : [];
    return [...before, reportedCall(step, crash)];
  });
};

const rewrite = (path: string): string => `write a new file, fsync it and rename it over ${nameOf(path)}`;

const inPlace = (path: string, problem: string): Cause => ({
  key: `in place ${patternOf(path)}`,
  remedy: `${problem}: ${rewrite(path)}, or let a checksum tell what is whole.`,
});

/** Nothing is lost, so even a process that is killed leaves this state. */
const causeOfGap = (last: Step): Cause => {
  const { op, path } = last;
  if (isAcknowledgement(last)) {
    return {
      key: "early",
      remedy: "The workload reports success before it has made the change: report it afterwards.",
    };
  }
  if (op === "unlink" || op === "rmdir") {
    const remedy = `Even a kill leaves ${path} missing: rename its replacement over it, and remove nothing first.`;
    return { key: `gap ${patternOf(path)}`, remedy };
  }
  if (["create", "truncate", "write", "fallocate"].includes(op))
    return inPlace(path, "Even a kill leaves the file half written");
  const remedy = `Even a kill after the ${callOf(last)} leaves this: make the steps one rename, or let recovery finish them.`;
  return { key: `gap ${op} ${patternOf(last.to ?? path)}`, remedy };
};

/** The cause of a failure, from the first change that was lost and the last step before the crash. */
export const causeOfCrash = ({ steps }: Recording, crash: Crash, first: Change | undefined): Cause => {
  const last = steps[crash.point - 1] as Step;
  if (first === undefined) return causeOfGap(last);
  const { step, inode } = first;
  const isName = first.kind === "name";
  const later = steps.slice(step.index + 1, crash.point).filter((each) => fateOf(each, crash) === "kept");
  const naming = later.find((each) => each.inode === inode && each.to !== undefined);
  if (!isName && naming !== undefined) {
    const [what, doing] = [
      first.kind === "attributes" ? "attributes" : "data",
      naming.op === "link" ? "linking" : "renaming",
    ];
    return {
      key: `sync ${patternOf(naming.to ?? "")}`,
      remedy: `The ${naming.op} can reach the disk before the ${what}. Call fsync on ${naming.path} before ${doing} it.`,
    };
  }
  const folder = dirname(step.to ?? step.path);
  const target = isName
    ? folder === "."
      ? "the mount's root directory"
      : `the directory ${folder}`
    : nameOf(step.path);
  const key = isName ? `sync directory ${patternOf(folder)}` : `sync ${patternOf(step.path)}`;
  if (isAcknowledgement(last)) {
    return { key, remedy: `The ${callOf(step)} is not durable yet. Call fsync on ${target} before reporting success.` };
  }
  const overtaker = later.at(-1);
  if (!isName && (overtaker === undefined || (overtaker.inode === inode && overtaker.to === undefined))) {
    if (crash.tear !== undefined) return inPlace(step.path, "A write of several sectors can be torn");
    if (fateOf(step, crash) === "data lost") {
      const problem = "A file can grow before its data reaches the disk, and end in zeros";
      return {
        ...inPlace(step.path, problem),
        remedy: `${problem}: let recovery drop them, or ${rewrite(step.path)}.`,
      };
    }
    return inPlace(step.path, "Changes to a file can reach the disk in any order unless an fsync lies between them");
  }
  const next = overtaker === undefined ? "What follows" : `The ${callOf(overtaker)}`;
  return {
    key,
    remedy: `${next} can reach the disk before the ${callOf(step)}. Call fsync on ${target} between them.`,
  };
};

/** The cause of a failure after the call `failed`, which the run without errors made on `path`. */
export const causeOfError = ({ steps }: Recording, failed: Step, path: string): Cause => {
  const { op, inode, index, failure } = failed;
  const cause = (kind: string, remedy: string): Cause => ({ key: `${kind} ${patternOf(path)}`, remedy });
  const name = nameOf(failed.path);
  if (failure?.startsWith("only")) {
    return cause("short", `A write to ${name} can be short: look at its count, and write the rest.`);
  }
  if (op === "fsync" && steps.slice(index).some((step) => step.inode === inode && step.sync !== undefined)) {
    return cause(op, `A failed fsync drops the data, so a retry saves nothing: write ${name} again, or give up.`);
  }
  if (op === "close") {
    return cause(op, `A failed close can mean that the writes were lost: check the result of closing ${name}.`);
  }
  return cause(
    op,
    `The ${callOf(failed)} can fail: check its result, and then keep the old data and report no success.`,
  );
};
