import { expect, test } from "bun:test";
import { inUserSandbox } from "../support/cli.ts";
import { needs } from "../support/requirements.ts";

needs("root", "fuse", "fusermount3", "setpriv").describe("an ordinary user", () => {
  test("mounts through fusermount3, keeps others out, and unmounts", async () => {
    const result = await inUserSandbox(`
      start mnt --size 1M; mounted
      grep -o 'fuse.memfsd .*' /proc/mounts | tail -1
      user sh -c 'echo kept > mnt/file; cat mnt/file; stat -c %u:%g mnt'
      ls mnt 2>&1 || true
      user "$MEMFSD" unmount mnt
      wait $daemon; mounts`);
    expect(result).toEqual({
      status: 0,
      stderr: "",
      stdout: [
        "fuse.memfsd rw,nosuid,nodev,relatime,user_id=1000,group_id=1000,default_permissions 0 0",
        "kept",
        "1000:1000",
        "ls: cannot access 'mnt': Permission denied",
        "0\n",
      ].join("\n"),
    });
  });

  test("leaves no mount after SIGTERM", async () => {
    const result = await inUserSandbox("start mnt --size 1M; mounted; kill $daemon; wait $daemon; mounts");
    expect(result).toEqual({ status: 0, stdout: "0\n", stderr: "" });
  });

  test("lets others in where /etc/fuse.conf allows it", async () => {
    const result = await inUserSandbox(`
      echo user_allow_other > conf; mount --bind conf /etc/fuse.conf
      start mnt --size 1M --allow-other; mounted
      touch mnt/roots; ls mnt`);
    expect(result).toEqual({ status: 0, stdout: "roots\n", stderr: "" });
  });

  test("mounts by mount(2) in a user namespace, with no helper", async () => {
    const result = await inUserSandbox(`
      user unshare --map-root-user --mount bash -c '
        PATH=/nowhere "$MEMFSD" mnt --size 1M &
        until grep -q " $WORK/mnt " /proc/mounts; do kill -0 $! || exit; sleep 0.01; done
        echo inside > mnt/file; cat mnt/file; kill $!; wait $!'`);
    expect(result).toEqual({ status: 0, stdout: "inside\n", stderr: "" });
  });

  test.each([
    [
      "no /dev/fuse",
      "mount -t tmpfs -o size=1M tmpfs /dev; mknod -m 666 /dev/null c 1 3; user",
      /does not exist.\n.*modprobe fuse/,
    ],
    ["no permission on it", "chmod 600 /dev/fuse; user", /may not open \/dev\/fuse.\n.*chmod 666/],
    ["no CAP_SYS_ADMIN", "setpriv --bounding-set -sys_admin", /needs CAP_SYS_ADMIN.*\n.*--cap-add SYS_ADMIN/],
    ["no fusermount3", "user env PATH=/nowhere", /needs fusermount3.*\n.*fuse3 package/],
    [
      "no user_allow_other",
      "mount --bind /dev/null /etc/fuse.conf; user env MEMFSD_ALLOW_OTHER=1",
      /\n.*user_allow_other/,
    ],
    ["no name", "chown 54321 mnt; setpriv --reuid 54321", /could not determine username.*\n.*\/etc\/passwd/],
    ["another's directory", "chown 0 mnt; user", /no write access.*\n.*directory that you own/],
  ])("is told the remedy for %s", async (_, prefix, message) => {
    const { stdout, stderr } = await inUserSandbox(`${prefix} "$MEMFSD" mnt --size 1M || echo $?; mounts`);
    expect(stderr).toMatch(message);
    expect(stdout).toBe("1\n0\n");
  });
});
