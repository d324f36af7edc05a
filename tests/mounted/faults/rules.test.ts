import { describe, expect, test } from "bun:test";
import * as node from "node:fs";
import { mount } from "memfsd/test";
import { memfsd, runCommand } from "../../support/cli.ts";
import { mountMemfsd } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
import { sys } from "../../support/syscalls.ts";
import { inspect } from "../../support/trees.ts";

const { O_RDWR, O_CREAT, O_RDONLY } = node.constants;
const FILES = {
  "d/file": "0123456789",
  "d/empty": { type: "directory" },
  "d/link": { type: "symlink", target: "file" },
  other: "other",
};
const faulty = () => mount({ size: "8M", faults: true, files: FILES });
const buffer = Buffer.alloc(4096);

const opened = (path, flags, action) => {
  const fd = sys.open(path, flags, 0o644);
  if (typeof fd === "string") return fd;
  const [result, closed] = [action(fd), sys.close(fd)];
  return typeof closed === "string" ? closed : result;
};

/** One call of each operation, within the directory `d`. */
const CALLS = {
  open: (d) => opened(`${d}/file`, O_RDONLY, () => 0),
  create: (d) => opened(`${d}/new`, O_RDWR | O_CREAT, () => 0),
  close: (d) => opened(`${d}/file`, O_RDONLY, () => 0),
  read: (d) => opened(`${d}/file`, O_RDONLY, (fd) => sys.read(fd, buffer, 5)),
  write: (d) => opened(`${d}/file`, O_RDWR, (fd) => sys.write(fd, buffer, 5)),
  lseek: (d) => opened(`${d}/file`, O_RDONLY, (fd) => sys.lseek(fd, 0, 4)),
  fsync: (d) => opened(`${d}/empty`, O_RDONLY, sys.fsync),
  fallocate: (d) => opened(`${d}/file`, O_RDWR, (fd) => sys.fallocate(fd, 0, 0, 9000)),
  readdir: (d) => opened(`${d}/empty`, O_RDONLY, (fd) => sys.getdents64(fd, buffer, 4096)),
  truncate: (d) => sys.truncate(`${d}/file`, 1),
  rename: (d) => sys.renameat2(0, `${d}/../other`, 0, `${d}/file`, 0),
  link: (d) => sys.linkat(0, `${d}/file`, 0, `${d}/twin`, 0),
  unlink: (d) => sys.unlink(`${d}/file`),
  symlink: (d) => sys.symlink("file", `${d}/new`),
  readlink: (d) => sys.readlink(`${d}/link`, buffer, 100),
  mkdir: (d) => sys.mkdir(`${d}/new`, 0o755),
  rmdir: (d) => sys.rmdir(`${d}/empty`),
  mknod: (d) => sys.mknod(`${d}/new`, 0o10644, 0),
  stat: (d) => sys.statx(0, `${d}/file`, 0, 0x7ff, buffer),
  chmod: (d) => sys.chmod(`${d}/file`, 0o600),
  chown: (d) => sys.chown(`${d}/file`, process.getuid(), -1),
  utimes: (d) => sys.utimensat(0, `${d}/file`, null, 0),
  setxattr: (d) => sys.lsetxattr(`${d}/file`, "user.k", buffer, 1, 0),
  listxattr: (d) => sys.llistxattr(`${d}/file`, buffer, 100),
};

needs("root", "fuse").test("each operation fails on its own call, once, and changes nothing", async () => {
  await using fs = await faulty();
  await fs.snapshot("clean");
  for (const [op, call] of Object.entries(CALLS)) {
    const before = inspect(fs.path);
    const rule = await fs.fault({ op, path: "d/**", errno: "ELOOP", times: 1 });
    expect([op, call(`${fs.path}/d`), (await fs.faults())[0].matched]).toEqual([op, "ELOOP", 1]);
    expect(inspect(fs.path)).toEqual(before);
    expect([op, call(`${fs.path}/d`), await rule.fired()]).toEqual([op, expect.any(Number), 1]);
    await rule.remove();
    await fs.restore("clean");
  }
});

needs("root", "fuse").test("a rule on stat spares the kernel's own checks", async () => {
  await using fs = await faulty();
  await fs.fault({ op: "stat", path: "d", errno: "EIO" });
  expect(node.statSync(`${fs.path}/d/file`).size).toBe(10);
  expect(() => node.statSync(`${fs.path}/d`)).toThrow("EIO");
  const isDirectory = async (path, cwd = fs.path) =>
    (await runCommand(["sh", "-c", 'test -d "$0"', path], { cwd })).status === 0;
  node.mkdirSync(`${fs.path}/d/d`);
  node.symlinkSync("d", `${fs.path}/to-d`);
  const answers = [isDirectory("d/d"), isDirectory("to-d"), isDirectory(`${fs.path}/d/`, "/"), isDirectory(fs.path)];
  expect(await Promise.all(answers)).toEqual([true, false, false, true]);
  await fs.fault({ op: "stat", errno: "EIO" });
  expect(await isDirectory(fs.path)).toBe(false);
  expect(CALLS.read(`${fs.path}/d`)).toBe(5);
});

needs("fuse").describe("a rule", () => {
  test("follows renames and hard links", async () => {
    await using fs = await faulty();
    await fs.fault({ op: "write", path: "bad/*", errno: "EROFS" });
    const fd = node.openSync(`${fs.path}/d/file`, "r+");
    const results = [sys.write(fd, buffer, 1)];
    node.renameSync(`${fs.path}/d`, `${fs.path}/bad`);
    results.push(sys.write(fd, buffer, 1));
    node.linkSync(`${fs.path}/bad/file`, `${fs.path}/good`);
    results.push(sys.write(fd, buffer, 1));
    node.unlinkSync(`${fs.path}/bad/file`);
    expect([...results, sys.write(fd, buffer, 1), sys.close(fd)]).toEqual([1, "EROFS", "EROFS", 1, 0]);
  });

  test("matches a link other than the first", async () => {
    await using fs = await faulty();
    await fs.fault({ op: "truncate", path: "é/twin", errno: "EROFS" });
    const truncate = () => sys.truncate(`${fs.path}/other`, 1);
    node.linkSync(`${fs.path}/other`, `${fs.path}/d/twin`);
    const results = [truncate()];
    node.renameSync(`${fs.path}/d`, `${fs.path}/é`);
    results.push(truncate());
    node.renameSync(`${fs.path}/é/twin`, `${fs.path}/twin`);
    expect([...results, truncate()]).toEqual([0, "EROFS", 0]);
  });

  test("with a probability repeats under its seed", async () => {
    await using fs = await faulty();
    const pattern = async (seed) => {
      await using _ = await fs.fault({ op: "read", errno: "EIO", probability: 0.25, seed });
      return Array.from({ length: 200 }, () => Number(CALLS.read(`${fs.path}/d`) === "EIO")).join("");
    };
    const first = await pattern(1);
    expect(first.replaceAll("0", "").length).toBeWithin(30, 70);
    expect([await pattern(1), (await pattern(2)) === first]).toEqual([first, false]);
  });

  test("makes reads and writes short", async () => {
    await using fs = await faulty();
    await fs.fault({ op: ["read", "write"], short: 3 });
    expect([
      CALLS.read(`${fs.path}/d`),
      opened(`${fs.path}/d/file`, O_RDWR, (fd) => sys.write(fd, Buffer.from("abcde"), 5)),
    ]).toEqual([3, 3]);
    expect((await runCommand(["cat", `${fs.path}/d/file`])).stdout).toBe("abc3456789");
  });

  test.each(["read", "write"])("corrupts one byte of a %s", async (op) => {
    await using fs = await faulty();
    const bytes = Buffer.alloc(200_000, "a");
    const wrong = () => node.readFileSync(`${fs.path}/large`).filter((byte) => byte !== 0x61).length;
    await fs.fault({ op, corrupt: true, times: 1 });
    node.writeFileSync(`${fs.path}/large`, bytes);
    expect([wrong(), wrong()]).toEqual([1, op === "write" ? 1 : 0]);
  });

  test("on write also fails cp, which would share blocks", async () => {
    await using fs = await faulty();
    await fs.fault({ op: "write", short: 2 });
    await fs.fault({ op: "write", errno: "ENOSPC", after: 1 });
    expect((await runCommand(["cp", "d/file", "copy"], { cwd: fs.path })).stderr).toContain("No space left");
    expect((await fs.tree()).copy).toBe("01");
  });

  describe("that holds a call", () => {
    const holding = async (fs, more = {}) => {
      const rule = await fs.fault({ op: "write", path: "d/file", hold: true, ...more });
      const writer = Bun.spawn(["sh", "-c", "printf new >> d/file"], { cwd: fs.path, stderr: "pipe" });
      await rule.waiting();
      return { rule, writer };
    };
    const text = (fs) => node.readFileSync(`${fs.path}/d/file`, "utf8");

    test("lets others pass, and lets it go on release", async () => {
      await using fs = await faulty();
      const { rule, writer } = await holding(fs);
      node.writeFileSync(`${fs.path}/d/beside`, "served");
      expect(text(fs)).toBe("0123456789");
      await rule.release();
      expect([await writer.exited, text(fs)]).toEqual([0, "0123456789new"]);
    });

    test("cannot keep the power off once it is removed", async () => {
      await using fs = await faulty();
      const { rule, writer } = await holding(fs, { powerCut: "before", stayOff: true });
      await rule.remove();
      await writer.exited;
      expect([(await fs.status()).faults.isPowerOff, text(fs)]).toEqual([false, "0123456789"]);
    });

    test("lets it go on without its delay when it is removed", async () => {
      await using fs = await faulty();
      const { rule, writer } = await holding(fs, { delay: 3_600_000 });
      await rule.remove();
      expect(await writer.exited).toBe(0);
    });

    test.each([
      ["a signal", (_, { writer }) => writer.kill("SIGKILL")],
      ["its errno", (_, { rule }) => rule.release()],
      ["a restore", (fs) => fs.restore("clean")],
      ["a power cut", (fs) => fs.powerCut()],
    ])("ends by %s, having changed nothing", async (_, end) => {
      await using fs = await faulty();
      await fs.snapshot("clean");
      const held = await holding(fs, { errno: "EIO" });
      await end(fs, held);
      expect(await held.writer.exited).toBeGreaterThan(0);
      expect([text(fs), (await fs.faults())[0].waiting]).toEqual(["0123456789", 0]);
    });

    test.each([
      ["the fixture", (fs) => fs.unmount()],
      ["the command", (fs) => memfsd("unmount", fs.path)],
      ["--lazy", (fs) => memfsd("unmount", "--lazy", fs.path)],
    ])("lets go of it when %s unmounts", async (_, unmount) => {
      await using fs = await faulty();
      const { writer } = await holding(fs);
      await unmount(fs);
      await writer.exited;
      expect(node.existsSync(`${fs.path}/d`)).toBe(false);
    });
  });

  test("with a delay goes on by itself", async () => {
    await using fs = await faulty();
    await using trace = await fs.trace({ op: "read" });
    await fs.fault({ op: "read", delay: 30 });
    expect(CALLS.read(`${fs.path}/d`)).toBe(5);
    expect((await trace.records())[0].duration).toBeGreaterThan(25);
  });

  test("that is bad is named, and leaves the others as they were", async () => {
    await using fs = await faulty();
    await fs.fault({ op: "read", errno: "EIO" });
    const before = await fs.faults();
    for (const [rule, message] of [
      [{ op: "reed", errno: "EIO" }, /unknown operation "reed".\nThe operations are: access, chmod, .*write/],
      [{ errno: "EOOPS" }, /unknown errno "EOOPS".\nThe errnos are: .*EIO/],
      [{ errno: "constructor" }, "unknown errno"],
      [{ errno: "ENOSYS" }, "turn the operation off for good"],
      [{ errno: "EIO", path: "a/[b" }, 'invalid glob "a/[b": expected a ] for each ['],
      [{ errno: "EIO", path: "{a,b" }, "as many } as {"],
      [{ errno: "EIO", path: "/data" }, "without a leading /"],
      [{ errno: "EIO", path: "{a,b}".repeat(11) }, "at most 1024 combinations"],
      [{ errno: "EIO", times: 0 }, 'invalid times "0"'],
      [{ errno: "EIO", probability: 2 }, 'invalid probability "2"'],
      [{ errno: "EIO", tiems: 1 }, "tiems"],
      [{ op: "open", short: 1 }, "only the operations read and write"],
      [{ op: "read" }, "the rule does nothing"],
    ]) {
      await expect(fs.fault(rule)).rejects.toThrow(message);
    }
    expect(await fs.faults()).toEqual(before);
  });
});

needs("fuse").describe("from the command line", () => {
  test("rules are added, listed and cleared", async () => {
    await using mount = await mountMemfsd(["--size", "1M", "--faults"]);
    const { path } = mount;
    const add = ["--op", "mkdir,rmdir", "--path", "a*", "--errno", "EIO", "--times", "1"];
    expect((await memfsd("fault", "add", path, ...add)).stdout).toBe("1\n");
    expect([sys.mkdir(`${path}/a`, 0), sys.mkdir(`${path}/a`, 0)]).toEqual(["EIO", 0]);
    expect((await memfsd("fault", "list", path)).stdout).toBe(
      "1: op=mkdir,rmdir path=a* times=1 errno=EIO (matched 2, fired 1, waiting 0)\n",
    );
    expect((await memfsd("fault", "add", path, "--delay", "soon")).stderr).toMatch(/--delay.*soon/);
    expect((await memfsd("fault", "clear", path, "2")).stderr).toBe("memfsd: there is no rule 2.\n");
    await memfsd("fault", "clear", path);
    expect((await memfsd("fault", "list", path, "--json")).stdout).toBe("[]\n");
  });

  test("a mount without --faults refuses, and names the flag", async () => {
    await using mount = await mountMemfsd();
    for (const args of [
      ["fault", "add", mount.path, "--errno", "EIO"],
      ["fault", "list", mount.path],
      ["power-cut", mount.path],
    ]) {
      expect(await memfsd(...args)).toMatchObject({
        status: 1,
        stderr: expect.stringContaining("Mount with --faults"),
      });
    }
  });
});
