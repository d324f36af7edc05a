/** What a test pays for a mount, a snapshot and a restore. */
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname } from "node:path";
import { mount } from "memfsd/test";
import { run } from "../support/commands.ts";
import { ensure, GiB, KiB, MiB, timed } from "./client.ts";
import { median, warmMemory } from "./contest.ts";
import { freshTmpfs } from "./contestants.ts";
import { figure, table } from "./report.ts";

const ROUNDS = 15;
const TESTS = 60;
const PATHS = Array.from({ length: 10_000 }, (_, index) => `d${index % 20}/file-${index}.txt`);
const CHANGED = PATHS.filter((_, index) => index % 1001 === 0);
const TEXT = "x".repeat(2 * KiB);

const milliseconds = async (action) => {
  const start = performance.now();
  await action();
  return performance.now() - start;
};

const medianOf = async (sample) => {
  const samples = [];
  for (let round = 0; round < ROUNDS; round++) samples.push(await sample());
  return median(samples);
};

/** The mean over a suite, so that it includes the first test, which starts a daemon. */
const perTest = async (test) =>
  (await milliseconds(async () => {
    for (let count = 0; count < TESTS; count++) await test();
  })) / TESTS;

const mounting = async () => {
  const ours = await perTest(async () => {
    await using fs = await mount();
    writeFileSync(`${fs.path}/file`, TEXT);
  });
  const theirs = await perTest(() => {
    const path = mkdtempSync(`${tmpdir()}/memfsd-bench-`);
    writeFileSync(`${path}/file`, TEXT);
    rmSync(path, { recursive: true });
  });
  return ["mount, write a file, unmount", `${figure(ours)} ms, against ${figure(theirs)} ms with \`mkdtemp\``];
};

const restoring = async () => {
  await using tmpfs = await freshTmpfs();
  for (const path of PATHS) {
    mkdirSync(dirname(`${tmpfs.path}/seed/${path}`), { recursive: true });
    writeFileSync(`${tmpfs.path}/seed/${path}`, TEXT);
  }
  await using fs = await mount({ seed: `${tmpfs.path}/seed` });
  const readAll = () =>
    ensure(
      PATHS.every((path) => readFileSync(`${fs.path}/${path}`, "utf8") === TEXT),
      "a file is wrong",
    );
  readAll();
  await fs.snapshot("clean");
  const ours = await medianOf(async () => {
    for (const path of CHANGED) writeFileSync(`${fs.path}/${path}`, "changed");
    const time = await milliseconds(() => fs.restore("clean"));
    readAll();
    return time;
  });
  const reset = () => run(["sh", "-c", "rm -rf work && cp -a seed work"], { cwd: tmpfs.path });
  const theirs = await medianOf(() => timed(reset) * 1000);
  return [
    "restore 10 of 10,000 cached files",
    `${figure(ours)} ms, against ${figure(theirs)} ms to copy afresh on tmpfs`,
  ];
};

const snapshotting = async () => {
  await using fs = await mount({ size: "2G" });
  writeFileSync(`${fs.path}/large`, Buffer.alloc(GiB, 1));
  await fs.snapshot("warm-up");
  const before = (await fs.status()).memory.data;
  const time = await medianOf(() => milliseconds(() => fs.snapshot(crypto.randomUUID())));
  const copied = (await fs.status()).memory.data - before;
  return ["snapshot of 1 GiB", `${figure(time)} ms, ${figure(copied / MiB)} MiB copied`];
};

export const fixture = async () => {
  warmMemory();
  return table(["in a test", "result"], [await mounting(), await restoring(), await snapshotting()]);
};
