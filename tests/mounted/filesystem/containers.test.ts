/** Privileges where /proc misleads: in a sidecar, under an overlay, in a user namespace and on an id-mapped mount. */
import { expect, test } from "bun:test";
import { closeSync, constants, mkdirSync, openSync, statSync } from "node:fs";
import { bind } from "../../../ffi/library.ts";
import { inUserSandbox, statusOf } from "../../support/cli.ts";
import { commandAs, run } from "../../support/commands.ts";
import { makeDirectory, makeFile, open, PAGE, withFile } from "../../support/files.ts";
import { mountMemfsd, mountTmpfs } from "../../support/mounts.ts";
import { mountInSidecar, mountOverlay, userNamespace } from "../../support/namespaces.ts";
import { needs } from "../../support/requirements.ts";
import { enter, useScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { AT_FDCWD, asUser, must, sys } from "../../support/syscalls.ts";
import { MEMBER, OWNER, STRANGER } from "../../support/users.ts";
import { getXattr, setXattr } from "../../support/xattrs.ts";

const { O_CREAT, O_RDWR, O_WRONLY } = constants;

const withOptions = (options) => ["--size", "8M", "--allow-other", "-o", options];

const MOUNTS = {
  tmpfs: () => mountTmpfs(),
  memfsd: () => mountMemfsd(withOptions("nosuid")),
  "memfsd with -o suid": () => mountMemfsd(withOptions("suid")),
  "memfsd in a sidecar": () => mountInSidecar(withOptions("nosuid")),
  "memfsd in a sidecar with -o suid": () => mountInSidecar(withOptions("suid")),
};

const CHANGES = {
  write: (file) => file.write("new"),
  fallocate: (file) => file.allocate(0, PAGE),
  copy_file_range: (file) => file.copyFrom(file, 1, { to: 1 }),
};

/** struct vfs_cap_data, revision 2, with CAP_NET_RAW permitted. */
const CAPABILITY = Buffer.from(Uint32Array.of(0x02000000, 1 << 13, 0, 0, 0).buffer).toString("latin1");

for (const [name, mount] of Object.entries(MOUNTS)) {
  needs("root", "fuse", "setpriv", "nsenter").describe(`privileges on ${name}`, () => {
    useScratchDirectories(mount);

    test.each(["4755", "2755", "2644"])("a stranger's chown(-1, -1) leaves a %s file its bits", (mode) => {
      makeFile("file", "", { ...OWNER, mode: Number.parseInt(mode, 8) });
      asUser(STRANGER, () => sys.chown("file", -1, -1));
      expect(stat("file").mode).toBe(mode);
    });

    test.each(Object.keys(CHANGES))("%s clears the bits that its caller may not keep", (call) => {
      const modeAfter = (user, mode) => {
        const path = `${user.uid}-${mode}`;
        makeFile(path, "data", { ...OWNER, mode });
        must(asUser(user, () => withFile(path, O_RDWR, CHANGES[call])));
        return stat(path).mode;
      };
      expect([0o6777, 0o2666].map((mode) => modeAfter(STRANGER, mode))).toEqual(["0777", "0666"]);
      expect([0o6777, 0o2666].map((mode) => modeAfter(MEMBER, mode))).toEqual(["0777", "2666"]);
    });

    test("chmod u-s after a write and a stat leaves set-group-ID", () => {
      makeFile("file", "", { mode: 0o6777 });
      must(withFile("file", O_WRONLY, CHANGES.write));
      must(sys.chmod("file", Number.parseInt(stat("file").mode, 8) & ~0o4000));
      expect(stat("file").mode).toBe("2777");
    });

    test("root's write keeps bits that were set after a chown(-1, -1)", () => {
      makeFile("file", "", { mode: 0o4755 });
      must(sys.chown("file", -1, -1));
      must(sys.chmod("file", 0o4755));
      must(withFile("file", O_WRONLY, CHANGES.write));
      expect(stat("file").mode).toBe("4755");
    });

    test("only a member of a directory's group makes set-group-ID programs in it", () => {
      makeDirectory("shared", { ...OWNER, mode: 0o2777 });
      const modes = [MEMBER, STRANGER].map((user) => {
        sys.close(must(asUser(user, () => sys.open(`shared/${user.uid}`, O_CREAT, 0o2755))));
        return stat(`shared/${user.uid}`).mode;
      });
      expect(modes).toEqual(["2755", "0755"]);
    });

    test("root of a user namespace keeps set-group-ID on the files that it maps", async () => {
      using namespace = await userNamespace("0 200000 1000");
      makeFile("file", "", { uid: 200_000, gid: 200_050, mode: 0o2644 });
      run([...namespace.enter, "chown", "5", "file"]);
      expect(stat("file")).toMatchObject({ uid: 200_005, mode: "2644" });
    });

    test.each([
      ["root", []],
      ["root without CAP_SYS_ADMIN", ["setpriv", "--bounding-set=-sys_admin"]],
      ["an ordinary user", commandAs(OWNER, [])],
    ])("an overlay's copy-up for %s keeps set-id bits and attributes", (_, prefix) => {
      mkdirSync("lower");
      makeFile("lower/file", "data", { ...OWNER, mode: 0o6755 });
      must(setXattr("lower/file", "security.capability", CAPABILITY));
      must(setXattr("lower/file", "trusted.note", "kept"));
      using overlay = mountOverlay(process.cwd());
      run([...prefix, "touch", `${overlay.path}/file`]);
      expect(stat("upper/file").mode).toBe("6755");
      expect(getXattr("upper/file", "security.capability")).toBe(CAPABILITY);
      expect(getXattr("upper/file", "trusted.note")).toBe("kept");
    });

    test("through an overlay, ftruncate of a hole to its own size moves both times", () => {
      mkdirSync("lower");
      using overlay = mountOverlay(process.cwd());
      using file = open(`${overlay.path}/file`);
      must(file.truncate(PAGE));
      const before = statSync("upper/file", { bigint: true });
      must(file.truncate(PAGE));
      const after = statSync("upper/file", { bigint: true });
      expect([after.mtimeNs > before.mtimeNs, after.ctimeNs > before.ctimeNs]).toEqual([true, true]);
    });

    test("a chown of both ids straight after a chmod is no copy-up", () => {
      makeFile("file", "");
      must(sys.chmod("file", 0o6755));
      must(sys.chown("file", OWNER.uid, OWNER.gid));
      expect(stat("file").mode).toBe("0755");
    });
  });
}

needs("root", "fuse", "setpriv").test("with another namespace's /proc, a user borrows no capabilities", async () => {
  // In a new PID namespace the writers get small numbers, which in the old /proc are root's.
  const { stdout, stderr } = await inUserSandbox(`
    unshare --pid --fork --kill-child bash -ec '
      "$MEMFSD" mnt --size 8M --allow-other -o usrquota_block_hardlimit=64K --log-level error --daemon
      for round in 1 2 3 4; do
        setpriv --reuid 1000 --regid 1000 --clear-groups dd if=/dev/zero of=mnt/file bs=1M count=1 2>/dev/null || true
        stat -c %s mnt/file
      done
      umount mnt'`);
  expect({ stdout, stderr }).toEqual({ stdout: "65536\n".repeat(4), stderr: "" });
});

needs("root", "fuse").test("a write is one request, and with -o suid two", async () => {
  const requestsFor100Writes = async (options) => {
    await using mounted = await enter(mountMemfsd(withOptions(options)));
    makeFile("file", "");
    withFile("file", O_WRONLY, (file) => Array.from({ length: 100 }, () => must(file.write("data"))));
    const { byOperation } = (await statusOf(mounted.path)).requests;
    const counts = Object.values(byOperation).flatMap(Object.values);
    return counts.reduce((sum, count) => sum + count);
  };
  expect(Math.floor((await requestsFor100Writes("nosuid")) / 100)).toBe(1);
  expect(Math.floor((await requestsFor100Writes("suid")) / 100)).toBe(2);
});

const { syscall } = bind({ syscall: { args: ["i64", "i64", "ptr", "i64", "ptr", "i64"], returns: "i32" } });
const [OPEN_TREE, MOVE_MOUNT, MOUNT_SETATTR] = [428, 429, 442];
const [OPEN_TREE_CLONE, MOVE_MOUNT_F_EMPTY_PATH, AT_EMPTY_PATH, MOUNT_ATTR_IDMAP] = [1, 4, 0x1000, 0x100000];

/** Binds `source` at `target` with a user namespace's map, and says whether the kernel allowed it. */
const bindWithMap = (source, target, namespace) => {
  const text = (path) => Buffer.from(`${path}\0`);
  const tree = syscall(OPEN_TREE, AT_FDCWD, text(source), OPEN_TREE_CLONE, null, 0);
  const map = openSync(namespace.path, "r");
  const attributes = BigUint64Array.from([MOUNT_ATTR_IDMAP, 0, 0, map], BigInt);
  const isBound =
    syscall(MOUNT_SETATTR, tree, text(""), AT_EMPTY_PATH, attributes, attributes.byteLength) === 0 &&
    syscall(MOVE_MOUNT, tree, text(""), AT_FDCWD, text(target), MOVE_MOUNT_F_EMPTY_PATH) === 0;
  for (const fd of [tree, map]) closeSync(fd);
  return isBound;
};

needs("root", "fuse").describe("id-mapped mounts", () => {
  test.each([
    ["tmpfs", MOUNTS.tmpfs],
    ["memfsd with -o idmap", () => mountMemfsd(withOptions("idmap"))],
  ])("map owners both ways on %s, and guard set-id bits", async (_, mount) => {
    await using _mounted = await enter(mount());
    using namespace = await userNamespace("0 200000 1000");
    for (const path of ["plain", "mapped"]) makeDirectory(path, { mode: 0o777 });
    makeFile("plain/old", "", { mode: 0o4777 });
    expect(bindWithMap("plain", "mapped", namespace)).toBe(true);
    using _bound = { [Symbol.dispose]: () => void run(["umount", "mapped"]) };

    expect(stat("mapped/old").uid).toBe(200_000);
    asUser({ uid: 200_005, gid: 200_006 }, () => {
      sys.close(must(sys.open("mapped/new", O_CREAT, 0o644)));
      expect(sys.chown("mapped/old", -1, -1)).toBe("EPERM");
      must(withFile("mapped/old", O_WRONLY, CHANGES.write));
    });
    expect(stat("plain/new")).toMatchObject({ uid: 5, gid: 6 });
    expect(stat("plain/old").mode).toBe("0777");
  });

  test("are refused without -o idmap", async () => {
    await using _mounted = await enter(MOUNTS.memfsd());
    using namespace = await userNamespace("0 200000 1000");
    expect(bindWithMap(".", ".", namespace)).toBe(false);
  });
});

needs("root", "fuse").test(
  "under the writeback cache, a stranger's write to a dirty file clears both bits",
  async () => {
    await using _ = await enter(mountMemfsd([...withOptions("suid"), "--cache", "writeback"]));
    makeFile("file", "", { mode: 0o6666 });
    using file = open("file");
    must(file.write("cached"));
    must(asUser(STRANGER, () => file.write("more")));
    expect(stat("file").mode).toBe("0666");
  },
);
