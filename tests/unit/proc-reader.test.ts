import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { closeSync, constants, openSync, writeSync } from "node:fs";
import { readProcFile, readProcLink } from "../../src/server/proc-reader/readers.ts";
import { scratchDirectory } from "../support/cli.ts";
import { until } from "../support/mounts.ts";

test("a file or link of /proc is read, and a missing one is undefined", () => {
  expect(readProcFile(process.pid, "status")).toContain(`\nPid:\t${process.pid}\n`);
  expect(readProcLink(process.pid, "cwd")).toBe(process.cwd());
  expect(readProcFile(process.pid, "missing")).toBeUndefined();
});

test("a read that is stuck is given up, holds up no other process's, and its late reply is dropped", async () => {
  using scratch = scratchDirectory();
  const fifo = `${scratch.path}/fifo`;
  execFileSync("mkfifo", [fifo]);
  // Reading a FIFO waits until its last writer has gone.
  const writer = openSync(fifo, constants.O_RDWR);
  expect(readProcFile(process.pid, `root${fifo}`)).toBeUndefined();
  expect(readProcFile(process.pid, "status")).toBeUndefined();
  expect(readProcFile(process.ppid, "status")).toContain(`\nPid:\t${process.ppid}\n`);

  writeSync(writer, "late");
  closeSync(writer);
  let status: string | undefined;
  await until("the reader is free", () => {
    status = readProcFile(process.pid, "status");
    return status !== undefined;
  });
  expect(status).toContain(`\nPid:\t${process.pid}\n`);
});
