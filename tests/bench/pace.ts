/** How close the rules for a slow disk come to what they are asked for. */
import { closeSync, constants, openSync, readSync } from "node:fs";
import { mount } from "memfsd/test";
import { KiB, MiB } from "./client.ts";
import { figure, table } from "./report.ts";

const DURATION_MS = 2000;
const STARTUP_MS = 1500;
const READ_BYTES = 64 * KiB;

/** Each rule, and the reads that it should allow in a second to so many clients. */
const RULES = [
  [{ bandwidth: "10M" }, () => (10 * MiB) / READ_BYTES],
  [{ bandwidth: "100M" }, () => (100 * MiB) / READ_BYTES],
  [{ iops: 200 }, () => 200],
  [{ iops: 2000 }, () => 2000],
  [{ latency: 5 }, (clients) => clients * 200],
  [{ latency: [10, 30] }, (clients) => clients * 50],
];

/** Counts the reads that end within the measured time. */
const countReads = (path, startMs) => {
  const fd = openSync(path, constants.O_RDONLY);
  const buffer = Buffer.alloc(READ_BYTES);
  Bun.sleepSync(Math.max(0, startMs - Date.now()));
  let count = -1;
  for (; Date.now() < startMs + DURATION_MS; count++) readSync(fd, buffer, 0, READ_BYTES, 0);
  closeSync(fd);
  return count;
};

const readsPerSecond = async (rule, clients) => {
  await using fs = await mount({ size: "1M", faults: true, files: { file: Buffer.alloc(READ_BYTES, 1) } });
  await fs.fault({ op: "read", ...rule });
  const command = [process.execPath, import.meta.path, `${fs.path}/file`, `${Date.now() + STARTUP_MS}`];
  const counts = await Promise.all(Array.from({ length: clients }, () => Bun.spawn(command).stdout.json()));
  return (1000 * counts.reduce((sum, count) => sum + count)) / DURATION_MS;
};

export const pace = async () => {
  const rows = [];
  for (const [rule, expected] of RULES) {
    const shares = [];
    for (const clients of [1, 8]) shares.push((await readsPerSecond(rule, clients)) / expected(clients));
    rows.push([Object.entries(rule)[0].join(" "), ...shares.map((share) => `${figure(100 * share)}%`)]);
  }
  return table(["share of a rule's rate", "1 client", "8 clients"], rows);
};

if (import.meta.main) console.log(`${countReads(process.argv[2], Number(process.argv[3]))}`);
