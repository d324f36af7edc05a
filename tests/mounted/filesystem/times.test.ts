import { expect, test } from "bun:test";
import { constants } from "node:fs";
import {
  contents,
  create,
  KINDS,
  link,
  makeFile,
  O_TMPFILE,
  open,
  PAGE,
  RENAME,
  readlink,
  rename,
  withFile,
} from "../../support/files.ts";
import { until } from "../../support/mounts.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { NOW, OMIT, SECOND, setTimes, stat } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { names, plant } from "../../support/trees.ts";
import { OWNER, STRANGER } from "../../support/users.ts";
import { removeXattr, setXattr } from "../../support/xattrs.ts";

const { O_CREAT, O_NOFOLLOW, O_RDWR, O_TRUNC, O_WRONLY } = constants;
const O_PATH = 0o10000000;
const LONG_AGO = 1_000_000_000n * SECOND;

/** The filesystem's own clock, which may be coarser than ours. */
const clock = () => {
  must(setTimes(".", NOW));
  return stat(".").ctime;
};

const untilClockPasses = (time) => until("the clock ticks", () => clock() > time);

/** For each path, which times `action` moves forward: a string of a, m, c and b. */
const timesMoved = async (paths, action) => {
  const nodes = paths.map((path) => open(path, O_PATH | O_NOFOLLOW));
  try {
    for (const path of paths) must(setTimes(path, LONG_AGO));
    const before = nodes.map(stat);
    await untilClockPasses(clock());
    must(action());
    const moved = (was, is) => [..."amcb"].filter((letter) => is[`${letter}time`] > was[`${letter}time`]).join("");
    return nodes.map((node, at) => moved(before[at], stat(node)));
  } finally {
    for (const node of nodes) node[Symbol.dispose]();
  }
};

const onFile = (action) => () => withFile("from/file", O_RDWR, action);

inScratchDirectories("setting times", () => {
  test.each([
    ["with nanoseconds", 1_700_000_000_123_456_789n],
    ["of zero", 0n],
    ["one nanosecond before 1970", -1n],
    ["in 1900", -2_208_988_800n * SECOND + 5n],
    ["just after 2038", 2n ** 31n * SECOND + 999_999_999n],
    ["beyond 64 bits of nanoseconds", 2n ** 40n * SECOND + 1n],
    ["beyond 2^53 seconds", (2n ** 60n + 1n) * SECOND + 1n],
    ["before -2^53 seconds", -(2n ** 60n + 1n) * SECOND + 1n],
  ])("a time %s is kept exactly, on every kind of node", (_, time) => {
    for (const kind of KINDS) {
      must(create[kind](kind));
      expect(setTimes(kind, time, time + 1n)).toBe(0);
      expect(stat(kind)).toMatchObject({ atime: time, mtime: time + 1n });
    }
  });

  test("a time that is set outlasts the writes before it", () => {
    using file = open("file");
    must(file.write("data"));
    must(setTimes("file", LONG_AGO));
    must(sys.fsync(file.fd));
    expect(stat(file).mtime).toBe(LONG_AGO);
  });

  test("the owner may set any time, a writer only the present, and a reader none", () => {
    makeFile("writable", "", { ...OWNER, mode: 0o666 });
    makeFile("readable", "", { ...OWNER, mode: 0o444 });
    expect(asUser(OWNER, () => setTimes("readable", LONG_AGO))).toBe(0);
    const attempts = () => [setTimes("writable", NOW), setTimes("writable", LONG_AGO), setTimes("readable", NOW)];
    expect(asUser(STRANGER, attempts)).toEqual([0, "EPERM", "EACCES"]);
  });
});

inScratchDirectories("the times of a new node", () => {
  test.each(KINDS)("a %s is born now, with four equal times", (kind) => {
    const before = clock();
    must(create[kind]("node"));
    const { btime, ...times } = stat("node");
    expect(times).toMatchObject({ atime: btime, mtime: btime, ctime: btime });
    expect(btime).toBeGreaterThanOrEqual(before);
    expect(btime).toBeLessThanOrEqual(clock());
  });

  test("the filesystem's clock is the system's", () => {
    const now = Date.now() / 1000;
    expect(Number(clock() / SECOND)).toBeWithin(now - 60, now + 60);
  });

  test("the birth time stays through every change", async () => {
    makeFile("file");
    const { btime } = stat("file");
    await untilClockPasses(btime);
    makeFile("file", "rewritten", { ...OWNER, mode: 0o600 });
    expect([setTimes("file", LONG_AGO), rename("file", "moved")]).toEqual([0, 0]);
    expect(stat("moved").btime).toBe(btime);
  });
});

inScratchDirectories("the times that a call moves", () => {
  // The columns are the times of from/file, of its directory `from`, and of the directory `to`.
  test.each([
    ["write", onFile((file) => file.write("x")), "mc", "", ""],
    ["truncate", () => sys.truncate("from/file", 1), "mc", "", ""],
    ["ftruncate to the same size", onFile((file) => file.truncate(4)), "mc", "", ""],
    ["O_TRUNC", () => withFile("from/file", O_WRONLY | O_TRUNC), "mc", "", ""],
    ["fallocate", onFile((file) => file.allocate(0, PAGE)), "mc", "", ""],
    ["punching a hole", onFile((file) => file.punch(0, 1)), "mc", "", ""],
    [
      "copy_file_range",
      onFile((file) => withFile("to/other", O_RDWR, (other) => file.copyFrom(other, 1))),
      "mc",
      "",
      "",
    ],
    ["opening with O_CREAT what exists", () => withFile("from/file", O_RDWR | O_CREAT), "", "", ""],
    ["fsync", onFile((file) => sys.fsync(file.fd)), "", "", ""],
    ["chmod to the same mode", () => sys.chmod("from/file", 0o644), "c", "", ""],
    ["chown", () => sys.chown("from/file", 1, 1), "c", "", ""],
    ["chown(-1, -1)", () => sys.chown("from/file", -1, -1), "c", "", ""],
    ["utimensat to now", () => setTimes("from/file", NOW), "amc", "", ""],
    ["utimensat of atime alone", () => setTimes("from/file", NOW, OMIT), "ac", "", ""],
    ["utimensat of mtime alone", () => setTimes("from/file", OMIT, NOW), "mc", "", ""],
    ["utimensat of neither", () => setTimes("from/file", OMIT), "", "", ""],
    ["setxattr", () => setXattr("from/file", "user.new", "1"), "c", "", ""],
    ["removexattr", () => removeXattr("from/file", "user.old"), "c", "", ""],
    ["link", () => link("from/file", "to/file"), "c", "", "mc"],
    ["unlink", () => sys.unlink("from/file"), "c", "mc", ""],
    ["rmdir", () => sys.rmdir("from/directory"), "", "mc", ""],
    ["rename", () => rename("from/file", "to/file"), "c", "mc", "mc"],
    ["being replaced", () => rename("to/other", "from/file"), "c", "mc", "mc"],
    ["being exchanged", () => rename("to/other", "from/file", RENAME.EXCHANGE), "c", "mc", "mc"],
    ["O_TMPFILE", () => withFile("to", O_TMPFILE | O_RDWR), "", "", ""],
    ...KINDS.map((kind) => [`creating a ${kind}`, () => create[kind]("to/new"), "", "", "mc"]),
  ])("%s", async (_, action, ...moved) => {
    plant({ from: { file: "data", directory: {} }, to: { other: "data" } });
    must(setXattr("from/file", "user.old", "1"));
    expect(await timesMoved(["from/file", "from", "to"], action)).toEqual(moved);
  });

  test("O_TRUNC moves the times of a file that is empty already", async () => {
    makeFile("file");
    expect(await timesMoved(["file"], () => withFile("file", O_WRONLY | O_TRUNC))).toEqual(["mc"]);
  });

  test.each([
    ["file", (path) => contents(path).length],
    ["directory", (path) => names(path).length],
    ["symlink", (path) => readlink(path).length],
  ])("the first read of a %s moves an old atime, and the second leaves it", async (kind, read) => {
    must(create[kind]("node"));
    if (kind === "file") makeFile("node", "data");
    expect(await timesMoved(["node"], () => read("node"))).toEqual(["a"]);
    const { atime } = stat("node");
    await untilClockPasses(atime);
    read("node");
    expect(stat("node").atime).toBe(atime);
  });
});
