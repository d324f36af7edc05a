import { expect } from "bun:test";
import { needs } from "../../support/requirements.ts";
import { CALLS } from "./calls.ts";
import { compareWithTmpfs } from "./compare.ts";
import { failed } from "./linux.ts";
import { plantBug } from "./planted-bug.ts";

/** To search further: COMPARISON_SEED=7 COMPARISON_RUNS=2000 bun test tests/mounted/comparison */
const DEFAULT_SEED = 1;
const seed = Number(process.env.COMPARISON_SEED ?? DEFAULT_SEED);
const runs = Number(process.env.COMPARISON_RUNS ?? 50);
const timeout = 120_000 + runs * 3000;

const ROOMY = "size=64M,nr_inodes=4096";
const TINY = "size=48k,nr_inodes=12";

/** Each gets a share of the runs, which keeps the suite short: without a cache, every look costs requests. */
const OTHER_MODES = [
  { cache: "writeback", options: ROOMY, share: 1 / 2 },
  { cache: "none", options: ROOMY, share: 1 / 6 },
  { cache: "none", options: TINY, share: 1 / 6 },
];

const ERRNOS = [
  "EACCES",
  "EPERM",
  "EBADF",
  "EINVAL",
  "ENOTSUP",
  "ENXIO",
  "ENODATA",
  "ERANGE",
  "EEXIST",
  "EISDIR",
  "ELOOP",
  "ENAMETOOLONG",
  "ENOENT",
  "ENOTDIR",
  "ENOTEMPTY",
];

const kindsOf = (steps) => [...new Set(steps.map(({ call }) => call.kind))];
const successesOf = (steps) => steps.filter(({ result }) => !failed(result));

const test = (name, body) => needs("root", "fuse").test(name, body, timeout);

test("random calls do the same on memfsd as on tmpfs", async () => {
  const steps = await compareWithTmpfs({ options: ROOMY, seed, runs });

  // Agreement is worth little unless the calls reach both their work and their errors.
  expect(successesOf(steps).length).toBeGreaterThan(steps.length / 2);
  expect(kindsOf(successesOf(steps)).sort()).toEqual(Object.keys(CALLS).sort());
  expect(steps.map(({ result }) => result).filter(failed)).toEqual(expect.arrayContaining(ERRNOS));
});

test("random calls do the same on mounts that keep filling up", async () => {
  const steps = await compareWithTmpfs({ options: TINY, seed: seed + 1, runs });

  expect(kindsOf(steps.filter(({ result }) => result === "ENOSPC"))).toEqual(
    expect.arrayContaining(["create", "mkdir", "link", "symlink", "setxattr", "pwrite", "fallocate"]),
  );
  expect(steps.filter(({ call, result }) => call.kind === "pwrite" && result < call.length)).not.toBeEmpty();
});

for (const { cache, options, share } of OTHER_MODES) {
  test(`random calls do the same with --cache ${cache} -o ${options}`, async () => {
    const steps = await compareWithTmpfs({ options, cache, seed: seed + 2, runs: Math.ceil(runs * share) });

    expect(successesOf(steps).length).toBeGreaterThan(steps.length / 2);
  });
}

test("random calls do the same with --faults, under which the kernel caches names and attributes but no data", async () => {
  const steps = await compareWithTmpfs({
    options: ROOMY,
    cache: "none",
    flags: ["--faults"],
    seed: seed + 3,
    runs: Math.ceil(runs / 3),
  });

  expect(successesOf(steps).length).toBeGreaterThan(steps.length / 2);
});

test("the comparison catches a daemon whose truncate keeps one byte too many", async () => {
  using daemon = plantBug({ file: "src/fs/contents.ts", correct: "data.punch(size)", wrong: "data.punch(size + 1n)" });

  const comparison = compareWithTmpfs({ options: ROOMY, command: daemon.command, seed: DEFAULT_SEED, runs: 500 });
  const message = await comparison.then(
    () => "no difference",
    (error) => error.message,
  );

  const calls = message.split("\n").filter((line) => /^\w+: \w+\(/.test(line));
  expect(message).toStartWith("memfsd differs from tmpfs");
  expect(calls.join("\n")).toMatch(/truncate\(|O_TRUNC/);
  expect(calls.length).toBeLessThan(10);
});
