/** An exploration's report as text, the same for the command and the fixture. */
import type { AddedSync, Cure, Finding, Report, ReportedCall } from "../control/exploring.ts";
import { formatCount, printable, printableLines } from "../support/text.ts";

const FATES: Readonly<Record<ReportedCall["fate"], readonly [label: string, remark: string]>> = {
  kept: ["kept", ""],
  lost: ["LOST", ""],
  torn: ["TORN", ""],
  "data lost": ["LOST", ", but the file grew"],
  "size lost": ["LOST", " past the file's old end"],
  failed: ["FAILED", ""],
  done: ["", ""],
  omitted: ["...", ""],
};

const counted = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;

const PROGRAM_COLUMN = 39;
const LONGEST_PROGRAM = 70;

const BTRFS_ONLY = "On Linux this state takes btrfs: ext4 and xfs keep these calls in order.";

const subjectOf = ({ op, path, to }: AddedSync["before"]): string => {
  if (op === "exit") return "0";
  if (op === "print" || op === "mark") return JSON.stringify(path);
  return `${path || "(deleted)"}${to === undefined ? "" : ` -> ${to}`}`;
};

const describeCall = (call: ReportedCall): string => {
  const { fate, op, detail } = call;
  const [label, remark] = FATES[fate];
  const text = `${op.padEnd(6)} ${subjectOf(call)}${detail ? ` ${detail}` : ""}${remark}`;
  return `${label.padEnd(6)} ${printable(fate === "omitted" ? (detail ?? "") : text)}`;
};

/** A call names its program where that is another than the last one named. */
const describeCalls = (calls: ReadonlyArray<ReportedCall>): ReadonlyArray<string> => {
  let named: string | undefined;
  return calls.map((call) => {
    const { program } = call;
    if (program === undefined || program === named) return describeCall(call);
    named = program;
    const short = program.length > LONGEST_PROGRAM ? `${program.slice(0, LONGEST_PROGRAM)}…` : program;
    return `${describeCall(call).padEnd(PROGRAM_COLUMN)}  ${printable(short)}`;
  });
};

const describeSync = ({ op, path, before, times }: AddedSync): string => {
  const more = times > 1 ? `, and in ${counted(times - 1, "more such place")}` : "";
  return printable(`  ${op} ${path || "(deleted)"} before ${before.op} ${subjectOf(before)}${more}`);
};

const describeCure = ({ result, syncs, states, remedy = "" }: Cure, findings: Report["findings"]): string => {
  const isSaid = findings.some((finding) => finding.remedy === remedy);
  if (result === "incurable") return isSaid ? "No sync cures it." : `No sync cures it. ${printable(remedy)}`;
  if (result === "unproven") return "No list of syncs was found that makes every state pass.";
  const noun = syncs.every(({ op }) => op === "fsync") ? "fsync" : "sync";
  const added = `${syncs.length === 1 ? "that" : "these"} ${counted(syncs.length, noun)}`;
  return [`With ${added} added, all ${formatCount(states)} states pass.`, ...syncs.map(describeSync)].join("\n");
};

/** Says how to get at the state of a finding, if there is a way. */
export type Hint = (id: string) => string | undefined;

const describeModels = (models: Finding["models"]): string =>
  models.includes("kill") ? "on a kill" : `on ${models.join(" and ")}`;

export const describeFinding = (finding: Finding, hintFor: Hint): string => {
  const { id, output, models, needsBtrfs, calls, isAfterCrash, remedy } = finding;
  const hint = hintFor(id);
  const [title, ...rest] = printableLines(output);
  return [
    `${(title || "The check fails").padEnd(53)}  ${describeModels(models)}${hint ? `; ${printable(hint)}` : ""}`,
    ...rest.map((line) => `  | ${line}`.trimEnd()),
    ...describeCalls(calls).map((line) => `  ${line}`),
    `  ------ ${isAfterCrash ? "crash" : "end"}`,
    `  ${printable(remedy)}`,
    ...(needsBtrfs ? [`  ${BTRFS_ONLY}`] : []),
  ].join("\n");
};

/** `isShown` leaves out the findings that the reader has seen. */
export const describeReport = (
  { states, findings, notes, problem, cure }: Report,
  hintFor: Hint,
  isShown = (_: Finding): boolean => false,
): string => {
  const count = findings.length > 0 ? counted(findings.length, "bug") : problem === undefined ? "No bug" : "No verdict";
  const reason = problem === undefined ? [] : [printable(problem.replace(/^./, (first) => first.toUpperCase()))];
  const closing = [...reason, ...notes.map(printable)].join("\n");
  const summary = `${count} in ${counted(states, "state")}.`;
  const paragraphs = [
    summary,
    ...findings.filter((each) => !isShown(each)).map((each) => describeFinding(each, hintFor)),
    closing,
    cure && describeCure(cure, findings),
  ];
  return paragraphs.filter(Boolean).join("\n\n");
};
