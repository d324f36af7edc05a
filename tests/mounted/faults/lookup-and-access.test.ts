import { expect, test } from "bun:test";
import * as node from "node:fs";
import { inUserSandbox } from "../../support/cli.ts";
import { faulty } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";
import { AT_FDCWD, sys } from "../../support/syscalls.ts";

const FILES = { "d/file": "text" };
const exists = (fs, name) => sys.access(`${fs.path}/${name}`, 0);

needs("fuse").describe("a rule on lookup", () => {
  test.each([
    ["d/file", 0],
    ["d/missing", "ENOENT"],
  ])("fails %s as often as it says, whatever the kernel has cached", async (path, usual) => {
    await using fs = await faulty(FILES);
    expect(exists(fs, path)).toBe(usual);
    const rule = await fs.fault({ op: "lookup", path, errno: "EIO", after: 1, times: 2 });
    const results = Array.from({ length: 4 }, () => exists(fs, path));
    expect([...results, await rule.fired()]).toEqual([usual, "EIO", "EIO", usual, 2]);
  });

  test("fails a name that the kernel has never seen once, and every path through it", async () => {
    await using fs = await faulty(FILES);
    await fs.powerCut();
    await fs.fault({ op: "lookup", path: "d", errno: "EACCES", times: 1 });
    expect([exists(fs, "d/file"), exists(fs, "d/file")]).toEqual(["EACCES", 0]);
  });

  test("or on access has to be named", async () => {
    await using fs = await faulty(FILES);
    const rule = await fs.fault({ path: "d/*", errno: "EIO" });
    expect([exists(fs, "d/file"), exists(fs, "d/missing"), await rule.fired()]).toEqual([0, "ENOENT", 0]);
  });
});

needs("root", "fuse").describe("a rule on access", () => {
  test.each(["d/file", "d"])("fails each form of it on %s, and no other call", async (name) => {
    await using fs = await faulty(FILES);
    const path = `${fs.path}/${name}`;
    node.statSync(path);
    await using trace = await fs.trace({ op: "access" });
    await fs.fault({ op: "access", path: name, errno: "EROFS" });
    expect([node.statSync(path).ino > 0, node.readFileSync(`${fs.path}/d/file`, "utf8")]).toEqual([true, "text"]);
    const AT_EACCESS = 0x200;
    const results = [sys.access(path, 0), sys.access(path, 4), sys.faccessat(AT_FDCWD, path, 4, AT_EACCESS)];
    expect(results).toEqual(["EROFS", "EROFS", "EROFS"]);
    expect(await trace.records()).toMatchObject(Array(3).fill({ op: "access", path: name, result: "EROFS" }));
  });

  test("spares a directory on the way", async () => {
    await using fs = await faulty(FILES);
    await fs.fault({ op: "access", path: "d", errno: "EIO" });
    expect([exists(fs, "d/file"), exists(fs, "d")]).toEqual([0, "EIO"]);
  });

  needs("setpriv", "fusermount3").test("says so where the daemon may not see system calls", async () => {
    // Shows another setting to the sandbox alone.
    const { stdout } = await inUserSandbox(`
      start mnt --size 1M --faults; mounted
      mount -t tmpfs none /proc/sys/kernel; mkdir /proc/sys/kernel/yama
      for scope in 0 1; do for op in access lookup; do
        echo $scope > /proc/sys/kernel/yama/ptrace_scope
        user "$MEMFSD" fault add mnt --op $op --path f --errno EIO 2>&1 | grep -c 'ptrace_scope is 1' || true
      done; done`);
    expect(stdout).toBe("0\n0\n1\n0\n");
  });
});
