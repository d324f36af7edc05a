/** Finds the promises in a record: its marks, its lines of output that match, and with `durable` its end. */
import { itemAt } from "../../support/items.ts";
import type { Recording, Step } from "../record/record.ts";

export interface Promised {
  /** The first point at which it has been made. */
  readonly point: number;
  readonly text: string;
  /** Whether it is the workload's successful end, which has no text. */
  readonly isEnd: boolean;
}

/** A lone carriage return ends a line too, as in a counter that overwrites itself. */
const LINE = /[^\r\n]+/g;

/** A line as a person would read it: a program may colour what it sends to a terminal. */
const plainText = (output: Buffer, start: number, end: number): string =>
  Bun.stripANSI(output.toString("utf8", start, end));

/** A line can be printed in pieces. It has promised as soon as what is there of it matches. */
const linesMatching = (pattern: RegExp, { steps, output }: Recording): ReadonlyArray<Promised> => {
  const prints = steps.filter(({ op }) => op === "print");
  const promises: Array<Promised> = [];
  let index = 0;
  const print = (): Step => itemAt(prints, index);
  for (const { index: start, 0: line } of output.toString("latin1").matchAll(LINE)) {
    const end = start + line.length;
    const text = plainText(output, start, end);
    if (!pattern.test(text)) continue;
    while (print().printed <= start) index++;
    while (print().printed < end && !pattern.test(plainText(output, start, print().printed))) index++;
    promises.push({ point: print().index + 1, text, isEnd: false });
  }
  return promises;
};

export const promisesIn = (recording: Recording, pattern: string | undefined): ReadonlyArray<Promised> => {
  const lines = pattern === undefined ? [] : linesMatching(new RegExp(pattern), recording);
  const others = recording.steps.filter(({ op }) => op === "mark" || op === "exit");
  return [...lines, ...others.map(({ index, op, path }) => ({ point: index + 1, text: path, isEnd: op === "exit" }))];
};
