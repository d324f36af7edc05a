import { expect } from "bun:test";
import { needs } from "../../support/requirements.ts";
import { CALLS } from "./calls.ts";
import { compareWithTmpfs } from "./compare.ts";
import { failed } from "./linux.ts";
import { plantBug } from "./planted-bug.ts";

/** To search further: COMPARISON_SEED=7 COMPARISON_RUNS=2000 bun test tests/mounted/comparison */
const DEFAULT_SEED = 1;
const DEFAULT_RUNS = 80;
const seed = Number(process.env.COMPARISON_SEED ?? DEFAULT_SEED);
const runs = Number(process.env.COMPARISON_RUNS ?? DEFAULT_RUNS);
const timeout = 120_000 + runs * 1000;

/** The mount flags of each configuration of memfsd that must pass for tmpfs. */
const CONFIGURATIONS = { "by default": [] };

const ROOMY = "size=64M,nr_inodes=4096";
const TINY = "size=48k,nr_inodes=12";

const USUAL_ERRNOS = "EACCES EBADF EEXIST EINVAL EISDIR ELOOP ENAMETOOLONG ENODATA ENOENT ENOTDIR ENOTEMPTY ENOTSUP";
const ERRNOS = `${USUAL_ERRNOS} ENXIO EPERM ERANGE`.split(" ");

const kindsOf = (steps) => [...new Set(steps.map(({ call }) => call.kind))];

for (const [configuration, flags] of Object.entries(CONFIGURATIONS)) {
  const { describe, test } = needs("root", "fuse");

  describe(`random calls do the same on tmpfs and on memfsd ${configuration}`, () => {
    test(
      "with room to spare",
      async () => {
        const steps = await compareWithTmpfs({ options: ROOMY, flags, seed, runs });

        // Agreement is worth little unless the calls reach both their work and their errors.
        const successes = steps.filter(({ result }) => !failed(result));
        expect(successes.length).toBeGreaterThan(steps.length / 2);
        expect(kindsOf(successes).sort()).toEqual(Object.keys(CALLS).sort());
        expect(steps.map(({ result }) => result).filter(failed)).toEqual(expect.arrayContaining(ERRNOS));
      },
      timeout,
    );

    test(
      "on a mount that keeps filling up",
      async () => {
        const steps = await compareWithTmpfs({ options: TINY, flags, seed: seed + 1, runs });

        expect(kindsOf(steps.filter(({ result }) => result === "ENOSPC"))).toEqual(
          expect.arrayContaining(["create", "mkdir", "link", "symlink", "setxattr", "pwrite", "fallocate"]),
        );
        const shortWrites = steps.filter(({ call, result }) => call.kind === "pwrite" && result < call.length);
        expect(shortWrites).not.toBeEmpty();
      },
      timeout,
    );
  });
}

needs("root", "fuse").test(
  "the comparison catches a daemon whose truncate keeps one byte too many",
  async () => {
    using daemon = plantBug({
      file: "src/fs/contents.ts",
      correct: "data.punch(size)",
      wrong: "data.punch(size + 1n)",
    });

    const comparison = compareWithTmpfs({ options: ROOMY, command: daemon.command, seed: DEFAULT_SEED, runs: 500 });
    const { message } = await comparison.then(
      () => ({ message: "no difference" }),
      (error) => error,
    );

    const calls = message.split("\n").filter((line) => /^\w+: \w+\(/.test(line));
    expect(message).toStartWith("memfsd differs from tmpfs");
    expect(calls.join("\n")).toMatch(/truncate\(|O_TRUNC/);
    expect(calls.length).toBeLessThan(10);
  },
  timeout,
);
