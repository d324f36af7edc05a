/**
 * Whatever a real filesystem leaves after a crash must be among the states that `linux` gives. A copy of the image of a
 * mounted filesystem is its disk after a power cut, and mounting that copy replays its journal.
 */
import { expect } from "bun:test";
import { mkdirSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { scratchDirectory } from "../../support/cli.ts";
import { run } from "../../support/commands.ts";
import { describeTree, faulty, rejection } from "../../support/exploring.ts";
import { MiB } from "../../support/files.ts";
import { needs } from "../../support/requirements.ts";
import { sys } from "../../support/syscalls.ts";

/** Long commit intervals and no lazy initialization: the image must not change while it is copied. */
const FILESYSTEMS = {
  ext4: { size: 16, format: ["-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"], options: "commit=600" },
  xfs: { size: 300, format: [], options: "nouuid" },
};

const EXCHANGE = `import { AT_FDCWD, must, sys } from "${import.meta.dir}/../../support/syscalls.ts";
  const RENAME_EXCHANGE = 2;
  must(sys.renameat2(AT_FDCWD, process.env.FROM, AT_FDCWD, process.env.TO, RENAME_EXCHANGE));`;

/** `reserve` does not use fallocate(1), which would sync the file. */
const PRELUDE = `umask 022; PATH=$PATH:/usr/sbin
  fill() { head -c $2 /dev/zero | tr '\\0' $1; }
  put() { printf $1 | dd of=$2 oflag=$3 conv=notrunc; }
  reserve() { xfs_io -c "falloc $1 0 64k" a; }
  exchange() { FROM=$1 TO=$2 ${process.execPath} -e '${EXCHANGE}'; }`;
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
  "printf new > d/t; sync d/t; ln d/t d/b; rm d/t; printf new > t; sync t",
  "chmod 600 a; put new a sync",
  "chmod 600 a; put new a dsync",
  "chmod 600 a; put newer a sync",
  "printf new > t; exchange t a",
  "printf new > t; exchange a t",
  "printf new > t; exchange t a; sync a",
  "printf new > t; exchange a t; sync a",
  "printf new > d/t; sync d/t; exchange d/t a; sync d",
  "printf new > d/t; sync d/t; exchange a d/t; sync d",
  "reserve",
  "reserve -k",
  "reserve; sync a",
  "reserve -k; sync a",
  "reserve -k; sync -d a",
  "reserve -k; put new a dsync",
];

const NAMING_WORKLOADS = [
  "printf new > t; mv t a",
  "mkdir e; ln -s a l; ln a d/b; mkfifo p",
  "rm a; rmdir d",
  "chmod 600 a; mv big d/b",
  "printf new > d/t; exchange a d/t",
];

/** The workloads for each mount option. */
const WORKLOADS_UNDER = {
  async: WORKLOADS,
  dirsync: [...NAMING_WORKLOADS, "printf new > a"],
  sync: [
    ...NAMING_WORKLOADS,
    "printf new > a",
    "printf er >> a",
    "chmod 600 a",
    "chmod 600 a; put new a nofollow",
    "truncate -s 1 a",
    "truncate -s 5 a",
    "setfattr -n user.x -v 1 a",
    "xfs_io -c 'fpunch 4k 4k' big",
    "xfs_io -c 'fpunch 0 512' big",
    "reserve -k",
  ],
};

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

/** The tree, and what else the workloads do to the file `a`. */
const describeState = (root) => {
  const a = `${root}/a`;
  const isReserved = statSync(a, { throwIfNoEntry: false })?.blocks * 512 >= 64 * 1024;
  const hasXattr = sys.lgetxattr(a, "user.x", null, 0) === 1;
  return `${describeTree(root)}${isReserved ? " (reserved)" : ""}${hasXattr ? " (xattr)" : ""}`;
};

/** The states that power cuts leave on a real filesystem, for each workload. */
const realStates = (type, option) => {
  const { size, format, options } = FILESYSTEMS[type];
  using scratch = scratchDirectory();
  const [image, copy, live, crashed] = ["image", "copy", "live", "crashed"].map((name) => `${scratch.path}/${name}`);
  writeFileSync(image, "");
  truncateSync(image, size * MiB);
  run([`mkfs.${type}`, "-q", ...format, image]);
  using _ = mountImage(image, live, `${options},${option}`);
  const statesOf = (script) => {
    const states = new Set();
    const isSynced = option === "sync" || script.includes("sync");
    for (const flushes of isSynced ? [[":", COMMIT]] : FLUSHES) {
      shell(`rm -rf tree; mkdir tree; cd tree; ${SETUP}; sync -f .; ${script}`, live);
      for (const flush of flushes) {
        shell(`${flush}; cp --sparse=always ${image} ${copy}`, `${live}/tree`);
        using _ = mountImage(copy, crashed, options);
        states.add(describeState(`${crashed}/tree`));
      }
    }
    return states;
  };
  return new Map(WORKLOADS_UNDER[option].map((script) => [script, statesOf(script)]));
};

/** Explores a script, and calls `check` with each state that a crash after its end can leave. */
const explore = (fs, script, check) =>
  fs.exploreCrashes({
    workload: ({ mark }) => Promise.try(shell, script, fs.path).then(() => mark("done")),
    check: ({ marks }) => void (marks.length > 0 && check(describeState(fs.path))),
  });

/** What exploring says of a state, to a check that objects to only that one. */
const verdictOn = async (fs, script, state) => {
  const { report } = await rejection(explore(fs, script, (each) => expect(each).not.toBe(state)));
  return report.findings.some(({ needsBtrfs }) => needsBtrfs) ? "needs btrfs" : "found";
};

needs("root", "fuse", "xfs_io", "setfattr").describe("the model linux", () => {
  for (const type of Object.keys(FILESYSTEMS)) {
    for (const option of Object.keys(WORKLOADS_UNDER)) {
      needs(`mkfs.${type}`).test(`allows each state of ${type} -o ${option}, and blames none on btrfs`, async () => {
        await using fs = await faulty({}, { options: option });
        shell(SETUP, fs.path);
        const verdicts = [];
        for (const [script, states] of realStates(type, option)) {
          const tried = new Set();
          await explore(fs, script, (state) => tried.add(state));
          // The first state to be checked is the one in which nothing is lost.
          const [intact] = tried;
          for (const state of states.difference(new Set([intact]))) {
            const verdict = tried.has(state) ? await verdictOn(fs, script, state) : "not tried";
            verdicts.push({ script, state, verdict });
          }
        }
        expect(verdicts.filter(({ verdict }) => verdict !== "found")).toEqual([]);
        // Otherwise the cuts lost nothing, and the comparison would be empty.
        expect(verdicts.length).toBeGreaterThan(option === "async" ? WORKLOADS.length / 2 : 0);
      });
    }
  }
});
