/**
 * Whatever a real filesystem leaves after a crash must be among the states that `linux` gives. A copy of the image of a
 * mounted filesystem is its disk after a power cut, and mounting that copy replays its journal.
 */
import { afterAll, beforeAll, expect } from "bun:test";
import { mkdirSync, truncateSync, writeFileSync } from "node:fs";
import { scratchDirectory } from "../../support/cli.ts";
import { run } from "../../support/commands.ts";
import { describeTree, faulty } from "../../support/exploring.ts";
import { MiB } from "../../support/files.ts";
import { needs, which } from "../../support/requirements.ts";

/** Long commit intervals and no lazy initialization: the image must not change while it is copied. */
const FILESYSTEMS = {
  ext4: { size: 16, format: ["-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"], options: "commit=600" },
  xfs: { size: 300, format: [], options: "nouuid" },
};

const PRELUDE = `umask 022; PATH=$PATH:/usr/sbin; fill() { head -c $2 /dev/zero | tr '\\0' $1; }`;
const SETUP = "printf old > a; mkdir d; fill o 12288 > big";

const WORKLOADS = [
  "printf new > a",
  "printf er >> a",
  "printf new > t; mv t a",
  "printf new > t; mv t b",
  "printf new > t; sync t; mv t a",
  "printf new > t; sync t; mv t a; sync .",
  "printf new > t; mv t d/b; sync d/b",
  "printf new > d/b; sync d",
  "mkdir -p d/e/f; printf new > d/e/f/b; sync -d d/e/f/b",
  "rm a; : > b; sync b",
  "rmdir d; mv a b; sync b",
  "ln a d/b; rm a; sync d",
  "mkdir e; mv a e/a; sync e",
  "chmod 600 a; printf new 1<> a; sync -d a",
  "fill n 12288 | dd of=big bs=12288 iflag=fullblock conv=notrunc",
  "fill n 12288 | dd of=t bs=12288 iflag=fullblock; mv t b",
  "truncate -s 8192 big; fill n 512 1<> big",
];

const writeBack = (range) =>
  `find . -type f -exec xfs_io -c 'sync_range -w ${range}' -c 'sync_range -a ${range}' {} ';'`;
const COMMIT = "printf x >> ../unrelated; sync ../unrelated";

/** Ways to get a part of unsynced data to the disk. The power is cut after each. A row starts from a new run. */
const FLUSHES = [
  [":", COMMIT, `${writeBack("4096 4096")}; ${COMMIT}`],
  [writeBack("0 4096"), COMMIT],
];

const shell = (script, cwd) => run(["bash", "-ec", `${PRELUDE}; ${script}`], { cwd });

const mountImage = (image, path, options) => {
  mkdirSync(path, { recursive: true });
  run(["mount", "-o", `loop,noatime,${options}`, image, path]);
  return { [Symbol.dispose]: () => void run(["umount", path]) };
};

needs("root", "fuse", "xfs_io").describe("the model linux", () => {
  let fs: Awaited<ReturnType<typeof faulty>>;
  const allowed = new Map();
  beforeAll(async () => {
    fs = await faulty();
    shell(SETUP, fs.path);
    for (const script of WORKLOADS) {
      const states = [];
      await fs.exploreCrashes({
        workload: ({ mark }) => Promise.try(shell, script, fs.path).then(() => mark("done")),
        check: ({ marks }) => marks.length > 0 && states.push(describeTree(fs.path)),
      });
      allowed.set(script, states);
    }
  });
  afterAll(() => fs.unmount());

  for (const [type, { size, format, options }] of Object.entries(FILESYSTEMS)) {
    needs(`mkfs.${type}`).test(`allows each state that ${type} leaves`, () => {
      using scratch = scratchDirectory();
      const [image, copy, live, crashed] = ["image", "copy", "live", "crashed"].map(
        (name) => `${scratch.path}/${name}`,
      );
      writeFileSync(image, "");
      truncateSync(image, size * MiB);
      run([which(`mkfs.${type}`), "-q", ...format, image]);
      using _ = mountImage(image, live, options);
      const [seen, strays] = [new Set(), []];
      for (const script of WORKLOADS) {
        for (const flushes of script.includes("sync") ? [[":", COMMIT]] : FLUSHES) {
          shell(`rm -rf tree; mkdir tree; cd tree; ${SETUP}; sync -f .; ${script}`, live);
          for (const flush of flushes) {
            shell(`${flush}; cp --sparse=always ${image} ${copy}`, `${live}/tree`);
            using _ = mountImage(copy, crashed, options);
            const state = describeTree(`${crashed}/tree`);
            seen.add(`${script}: ${state}`);
            if (!allowed.get(script).includes(state)) strays.push({ script, flush, state });
          }
        }
      }
      expect(strays).toEqual([]);
      // Otherwise the cuts lost nothing, and the comparison would be empty.
      expect(seen.size).toBeGreaterThan(1.5 * WORKLOADS.length);
    });
  }
});
