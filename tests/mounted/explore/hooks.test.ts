/** Every call that changes or syncs something is recorded. Without its hook, the call would show in no state. */
import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { faulty } from "../../support/exploring.ts";
import { RENAME, rename } from "../../support/files.ts";
import { needs } from "../../support/requirements.ts";
import { must } from "../../support/syscalls.ts";

/** The script that makes the call or a function that does, and a script that prints what it changes. */
const CHANGES = {
  CREATE: [": > new", "ls"],
  MKNOD: ["mkfifo new", "ls"],
  MKDIR: ["mkdir new", "ls"],
  SYMLINK: ["ln -s a new", "ls"],
  LINK: ["ln a new", "ls"],
  UNLINK: ["rm a", "ls"],
  RMDIR: ["rmdir d", "ls"],
  RENAME: [(root) => must(rename(`${root}/a`, `${root}/new`, 0)), "ls"],
  RENAME2: [(root) => must(rename(`${root}/a`, `${root}/new`, RENAME.NOREPLACE)), "ls"],
  "SETATTR of the size": ["truncate -s 1 a", "cat a"],
  "SETATTR of the mode": ["chmod 600 a", "stat -c %a a"],
  "SETATTR of the owner": ["chown 7 a", "stat -c %u a"],
  "SETATTR of the times": ["touch -d @7 a", "stat -c %Y a"],
  SETXATTR: ["setfattr -n user.b -v 2 a", "getfattr -d a"],
  REMOVEXATTR: ["setfattr -x user.a a", "getfattr -d a"],
  IOCTL: ["chattr +d a", "lsattr a"],
  WRITE: ["printf new 1<> a", "cat a"],
  "FALLOCATE that extends": ["fallocate -l 9 a", "stat -c %s a"],
  "FALLOCATE that punches": ["fallocate -p -l 2 a", "od -c a"],
};

/** The script, and the sync that makes what it changes durable. */
const SYNCS = {
  FSYNC: ["printf new 1<> a", "sync a", "cat a"],
  FSYNCDIR: ["rm a", "sync .", "ls"],
};

const shell = (script, cwd) => execFileSync("sh", ["-ec", script], { cwd, encoding: "utf8" });

/** What `look` prints before the workload, after it, and in the states of a crash after its end. */
const observe = async (workload, look) => {
  await using fs = await faulty({ a: "old", d: { type: "directory" } });
  shell("setfattr -n user.a -v 1 a", fs.path);
  const before = shell(look, fs.path);
  let after: string;
  const states = new Set();
  await fs.exploreCrashes({
    async workload({ mark }) {
      if (typeof workload === "string") shell(workload, fs.path);
      else workload(fs.path);
      after = shell(look, fs.path);
      await mark("done");
    },
    check: ({ marks }) => marks.length > 0 && states.add(shell(look, fs.path)),
  });
  expect(after).not.toBe(before);
  expect(shell(look, fs.path)).toBe(before);
  return { before, after, states };
};

needs("root", "fuse", "setfattr", "chattr").describe("the record", () => {
  for (const [request, [workload, look]] of Object.entries(CHANGES)) {
    test(`has ${request}, which a crash can keep or lose`, async () => {
      const { before, after, states } = await observe(workload, look);
      expect(states).toContain(after);
      // fallocate(1) ends with an fsync.
      if (!request.startsWith("FALLOCATE")) expect(states).toContain(before);
    });
  }

  for (const [request, [workload, sync, look]] of Object.entries(SYNCS)) {
    test(`has ${request}, after which a crash loses nothing`, async () => {
      const { after, states } = await observe(`${workload}; ${sync}`, look);
      expect(states).toEqual(new Set([after]));
    });
  }
});
