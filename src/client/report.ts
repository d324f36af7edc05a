/** An exploration's report as text, the same for the command and the fixture. */
import type { Finding, Report, ReportedCall } from "../control/exploring.ts";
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

const describeCall = ({ fate, op, path, to, detail }: ReportedCall): string => {
  const [label, remark] = FATES[fate];
  const subject = op === "print" || op === "mark" ? JSON.stringify(path) : path || "(deleted)";
  const call = `${op.padEnd(6)} ${subject}${to === undefined ? "" : ` -> ${to}`}${detail ? ` ${detail}` : ""}${remark}`;
  return `${label.padEnd(6)} ${printable(fate === "omitted" ? (detail ?? "") : call)}`;
};

const describeFinding = ({ id, output, models, calls, isAfterCrash, remedy }: Finding): string => {
  const [title, ...rest] = printableLines(output);
  return [
    `${(title || "The check fails").padEnd(53)}  on ${models.join(" and ")}; replay with --replay ${id}`,
    ...rest.map((line) => `  | ${line}`.trimEnd()),
    ...calls.map((call) => `  ${describeCall(call)}`),
    `  ------ ${isAfterCrash ? "crash" : "end"}`,
    `  ${printable(remedy)}`,
  ].join("\n");
};

export const describeReport = ({ states, findings, notes, problem }: Report): string => {
  const count = findings.length > 0 ? counted(findings.length, "bug") : problem === undefined ? "No bug" : "No verdict";
  const reason = problem === undefined ? [] : [printable(problem.replace(/^./, (first) => first.toUpperCase()))];
  const closing = [...reason, ...notes.map(printable)].join("\n");
  const summary = `${count} in ${counted(states, "state")}.`;
  return [summary, ...findings.map(describeFinding), ...(closing ? [closing] : [])].join("\n\n");
};
