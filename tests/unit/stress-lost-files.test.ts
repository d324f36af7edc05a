/** The stress run's judgement of lost data, on traces written by hand. */
import { expect, test } from "bun:test";
import { faultsOfLosses } from "../long/stress/lost-files.ts";

const LOG = 'memfsd: ERROR Lost data of "d/a" from byte 0: the mount and the overdraft were full.\n';

/** Each line is `RESULT OP PATH [TO]`. The file d/a has lost data before them. */
const faultsAfter = (lines, overrides = {}) => {
  const records = ["ENOSPC write d/a", ...lines].map((line) => {
    const [result, op, path, to] = line.split(" ");
    return { result, op, path, to };
  });
  const eioCount = records.filter(({ result }) => result === "EIO").length;
  return faultsOfLosses({ log: LOG, records, lostBytes: 4096, eioCount, copyEioCount: 0, ...overrides });
};

test.each([
  ["its own name", ["EIO read d/a", "EIO write d/a"]],
  ["a new name", ["ok rename d/a b", "EIO read b"]],
  ["a hard link", ["ok link d/a b", "EIO read b"]],
  ["a renamed directory", ["ok rename d e", "EIO read e/a"]],
  ["an exchanged name", ["ok rename b d/a", "EIO read b"]],
])("a lost file may give EIO under %s", (_, lines) => {
  expect(faultsAfter(lines)).toEqual([]);
});

test.each([
  ["another file", ["EIO read d/b"]],
  ["a write to another file", ["EIO write d/b"]],
  ["a new file of the same name", ["ok create d/a", "EIO read d/a"]],
  ["a file that has replaced it", ["ok rename b d/a", "EIO read d/a"]],
  ["a file whose loss was not logged", ["ENOSPC write b", "EIO read b"]],
])("EIO from %s is a fault", (_, lines) => {
  expect(faultsAfter(lines)).toEqual([expect.stringContaining("no logged loss")]);
});

test("only as many writes as there were failed copies may give EIO for another file", () => {
  expect(faultsAfter(["EIO write b"], { copyEioCount: 1 })).toEqual([]);
  expect(faultsAfter(["EIO write b", "EIO write c"], { copyEioCount: 1 })).toHaveLength(1);
});

test("a loss must be both logged and counted", () => {
  expect(faultsAfter([], { log: "" })).toEqual([expect.stringContaining("the log does not say so")]);
  expect(faultsAfter([], { lostBytes: 0 })).toEqual([expect.stringContaining("the status counts none")]);
});

test("an EIO that the trace does not show is a fault", () => {
  expect(faultsAfter([], { eioCount: 1 })).toEqual([expect.stringContaining("cannot meet lost data")]);
});
