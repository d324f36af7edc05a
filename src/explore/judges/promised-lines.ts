/** Finds the promises in a record: its marks, its lines of output that match, and with `durable` its end. */
import { itemAt } from "../../support/items.ts";
import type { Recording, Step } from "../record/record.ts";

export interface Promised {
  /** The first point at which it has been made. */
  readonly point: number;
  /** Empty for the end of the workload. */
  readonly text: string;
}

const NEWLINE = 10;

/** A line as a person would read it: a program may colour what it sends to a terminal. */
const plainText = (output: Buffer, start: number, end: number): string =>
  Bun.stripANSI(output.toString("utf8", start, end)).replace(/\r+$/, "");

/** A line can be printed in pieces. It has promised as soon as what is there of it matches. */
const linesMatching = (pattern: RegExp, { steps, output }: Recording): ReadonlyArray<Promised> => {
  const prints = steps.filter(({ op }) => op === "print");
  const promises: Array<Promised> = [];
  let index = 0;
  const print = (): Step => itemAt(prints, index);
  for (let start = 0, end = 0; start < output.length; start = end + 1) {
    end = output.indexOf(NEWLINE, start);
    if (end < 0) end = output.length;
    const text = plainText(output, start, end);
    if (!pattern.test(text)) continue;
    while (print().printed <= start) index++;
    while (print().printed < end && !pattern.test(plainText(output, start, print().printed))) index++;
    promises.push({ point: print().index + 1, text });
  }
  return promises;
};

export const promisesIn = (recording: Recording, pattern: string | undefined): ReadonlyArray<Promised> => {
  const lines = pattern === undefined ? [] : linesMatching(new RegExp(pattern), recording);
  const others = recording.steps.filter(({ op }) => op === "mark" || op === "exit");
  return [...lines, ...others.map(({ index, path }) => ({ point: index + 1, text: path }))];
};
