/** What is durable without an `fsync`. `explore/real-filesystems.test.ts` holds these rules to ext4 and xfs. */
import { expect, test } from "bun:test";
import { statSync } from "node:fs";
import { release } from "node:os";
import { inUserSandbox } from "../../support/cli.ts";
import { run } from "../../support/commands.ts";
import { describeTree, faulty, rejection } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";
import { sys } from "../../support/syscalls.ts";

const FILES = { a: "old", d: { type: "directory" } };
const shell = (fs, script) => run(["bash", "-ec", `umask 22; PATH=$PATH:/usr/sbin; ${script}`], { cwd: fs.path });
const put = (text, at, flag) => `printf ${text} | dd of=a seek=${at} oflag=seek_bytes,${flag} conv=notrunc`;
/** fallocate(1) would sync the file. */
const RESERVE = "xfs_io -c 'falloc -k 0 64k' a";
const UNSYNCED = put("U", 0, "nofollow");

/** Runs each script from the same tree, and compares what a power cut then leaves. */
const expectAfterCuts = async (options, rows) => {
  await using fs = await faulty(FILES, { options });
  await fs.snapshot("clean");
  for (const [script, tree] of rows) {
    shell(fs, script);
    await fs.powerCut();
    expect([script, describeTree(fs.path)]).toEqual([script, tree]);
    await fs.restore("clean");
  }
};

const NAMES = [
  [": > b; mkdir e; ln -s a l; mkfifo p", "a=old b= d/ e/ l=-> p=->"],
  ["ln a d/b", "a+=old d/ d/b+=old"],
  ["rm a", "d/"],
  ["rmdir d", "a=old"],
  ["mv a d/b", "d/ d/b=old"],
  ["mkdir -p e/f; mv d e/f", "a=old e/ e/f/ e/f/d/"],
];

needs("fuse").describe("a power cut", () => {
  test("keeps attributes after O_SYNC, but not after O_DSYNC, and no other write", () =>
    expectAfterCuts("rw", [
      [`chmod 600 a; ${put("X", 1, "sync")}`, "a!=oXd d/"],
      [`chmod 600 a; ${put("X", 1, "dsync")}`, "a=oXd d/"],
      [`chmod 600 a; ${UNSYNCED}; ${put("X", 1, "sync")}`, "a!=oXd d/"],
      [`chmod 600 a; ${UNSYNCED}; ${put("X", 1, "dsync")}`, "a=oXd d/"],
      [`${put("X", 1, "sync")}; chmod 600 a`, "a=oXd d/"],
      [`printf er >> a; ${put("X", 1, "sync")}`, "a=oXd d/"],
    ]));

  test("keeps a truncation that came before a synchronous write", () =>
    expectAfterCuts("rw", [
      ["printf X | dd of=a oflag=sync", "a=X d/"],
      [`truncate -s 5 a; ${put("X", 0, "dsync")}`, "a=Xld00 d/"],
      [`: > a; ${UNSYNCED}; ${put("X", 1, "dsync")}`, "a=0X d/"],
      [`${UNSYNCED}; truncate -s 8192 a; ${put("X", 1, "dsync")}`, "a=oXd0*8189, d/"],
    ]));

  test("under -o dirsync keeps names, and nothing of files", () =>
    expectAfterCuts("dirsync", [...NAMES, ["printf new > b; chmod 600 a; : > a", "a=old b= d/"]]));

  needs("xfs_io").test("under -o sync keeps names, writes and truncations, but not what ext4 loses", () =>
    expectAfterCuts("sync", [
      ...NAMES,
      ["printf new > t; mv t a", "a=new d/"],
      ["truncate -s 1 a", "a=o d/"],
      ["chmod 600 a; : > a", "a!= d/"],
      ["xfs_io -c 'fpunch 0 4k' a", "a=000 d/"],
      ["xfs_io -c 'fpunch 0 1' a", "a=old d/"],
      ["chmod 600 a; truncate -s 5 a", "a=old d/"],
    ]),
  );

  test("under -o sync has nothing to lose after a truncation within a block", async () => {
    await using fs = await faulty(FILES, { options: "sync" });
    shell(fs, "truncate -s 1 a; printf new >> a; sync a; truncate -s 2 a");
    expect((await fs.status()).faults.unsynced.count).toBe(0);
  });

  test("under -o sync keeps extended attributes", async () => {
    await using fs = await faulty(FILES, { options: "sync" });
    const path = fs.resolve("a");
    expect(sys.lsetxattr(path, "user.x", Buffer.from("1"), 1, 0)).toBe(0);
    await fs.powerCut();
    expect(sys.lremovexattr(path, "user.x")).toBe(0);
    await fs.powerCut();
    expect(sys.lremovexattr(path, "user.x")).toBe("ENODATA");
  });

  needs("xfs_io").test("keeps a reservation once it is synced, and so does a restore", async () => {
    await using fs = await faulty(FILES);
    const kibibytes = () => statSync(fs.resolve("a")).blocks / 2;
    await fs.snapshot("clean");
    for (const [then, expected] of [
      [":", 4],
      ["sync a", 64],
      ["sync -d a", 64],
      [put("X", 1, "dsync"), 64],
      [`${UNSYNCED}; ${put("X", 1, "dsync")}`, 64],
      [`sync a; truncate -s 3 a; ${UNSYNCED}; ${put("X", 1, "dsync")}`, 4],
    ]) {
      for (const seed of [undefined, 1]) {
        await fs.restore("clean");
        shell(fs, `${RESERVE}; ${then}`);
        await fs.powerCut({ seed });
        expect([then, kibibytes()]).toEqual([then, expected]);
      }
    }
    shell(fs, RESERVE);
    await fs.snapshot("reserved");
    shell(fs, "rm a");
    await fs.restore("reserved");
    await fs.powerCut();
    expect(kibibytes()).toBe(64);
  });
});

needs("fuse").describe("exploring", () => {
  const explore = (fs, script, model, check) =>
    fs.exploreCrashes({
      model,
      workload: ({ mark }) => Promise.try(shell, fs, script).then(() => mark("done")),
      check: ({ marks }) => void (marks.length > 0 && check(describeTree(fs.path))),
    });

  /** Compares the states that a crash after the end of each script can leave, under both models. */
  const expectStates = async (options, rows) => {
    await using fs = await faulty(FILES, { options });
    for (const model of ["linux", "posix"]) {
      for (const [script, ...expected] of rows) {
        const states = new Set();
        await explore(fs, script, model, (state) => states.add(state));
        expect([model, script, states]).toEqual([model, script, new Set(expected)]);
      }
    }
  };

  test("under -o dirsync loses no name, but still data and attributes", () =>
    expectStates("dirsync", [
      ...NAMES,
      ["printf new > t; sync t; mv t a", "a=new d/"],
      ["printf new > t; mv t a", "a=new d/", "a= d/", "a=000 d/"],
      ["chmod 600 a", "a!=old d/", "a=old d/"],
    ]));

  test("under -o sync loses no name, write or truncation, but what ext4 loses", () =>
    expectStates("sync", [
      ...NAMES,
      ["printf new > t; mv t a", "a=new d/"],
      ["truncate -s 1 a", "a=o d/"],
      ["truncate -s 5 a", "a=old00 d/", "a=old d/"],
      ["chmod 600 a", "a!=old d/", "a=old d/"],
    ]));

  test("under -o dirsync asks for a sync of the file alone", async () => {
    await using fs = await faulty(FILES, { options: "dirsync" });
    const isSaved = (state) => expect(state).toBe("a=new d/");
    const { report } = await rejection(explore(fs, "printf new > t; mv t a", "linux", isSaved));
    expect(report.cure).toMatchObject({ result: "cured", syncs: [{ op: "fsync" }] });
    expect(["t", "a"]).toContain(report.cure.syncs[0].path);
  });
});

needs("root", "fuse").describe("the options sync and dirsync", () => {
  const PRELUDE = `trap 'umount -l "$WORK/mnt"' EXIT
    survives() { mkdir mnt/$1; "$MEMFSD" power-cut mnt > /dev/null; test -d mnt/$1 && echo "$1 kept" || echo "$1 lost"; }`;

  test("follow a remount as far as Linux does, whether or not the daemon is told", async () => {
    const { stdout } = await inUserSandbox(`${PRELUDE}
      mkdir sbin; ln -s "$MEMFSD" sbin/mount.memfsd; ln -s "$MEMFSD" sbin/memfsd
      mount -t overlay -o lowerdir=sbin:/usr/sbin helpers /usr/sbin
      "$MEMFSD" mnt --size 1M --faults --daemon
      mount -o remount,sync "$WORK/mnt"; survives sync
      mount -i -o remount,async "$WORK/mnt"; survives async
      mount -o remount,dirsync "$WORK/mnt"; survives dirsync
      unshare -m mount -o remount,sync "$WORK/mnt"; survives elsewhere`);
    expect(stdout).toBe("sync kept\nasync lost\ndirsync lost\nelsewhere kept\n");
  });

  // An earlier kernel does not tell the daemon which mount it serves.
  test.skipIf(Bun.semver.order(release().split("-")[0], "6.16.0") < 0)(
    "count on a mount that someone else has made",
    async () => {
      const { stdout } = await inUserSandbox(`${PRELUDE}
      exec 7<>/dev/fuse
      mount -i -t fuse.memfsd -o fd=7,rootmode=40000,user_id=0,group_id=0,dirsync memfsd mnt
      "$MEMFSD" /dev/fd/7 --size 1M --faults > /dev/null 2>&1 &
      exec 7>&-
      "$MEMFSD" status mnt --wait 20 > /dev/null; survives inherited`);
      expect(stdout).toBe("inherited kept\n");
    },
  );
});
