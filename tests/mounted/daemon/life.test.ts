import { expect, test } from "bun:test";
import { closeSync, existsSync, openSync, readdirSync, readFileSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import {
  inUserSandbox,
  isAlive,
  memfsd,
  runCommand,
  scratchDirectory,
  socketsOf,
  statusOf,
} from "../../support/cli.ts";
import { BINARY, mountMemfsd, mountsAt, mountTmpfs, until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const QUIET = { status: 0, stdout: "", stderr: "" };

/** A daemon in the background, on a directory that it has made. */
const inBackground = async (parent) => {
  const path = join(parent, "made/here");
  expect(await memfsd(path, "--size", "1M", "--daemon", "--mkdir")).toEqual(QUIET);
  expect(mountsAt(path)).toHaveLength(1);
  return { path, pid: (await statusOf(path)).pid, [Symbol.asyncDispose]: () => memfsd("unmount", "--lazy", path) };
};

const kill = async (pid) => {
  process.kill(pid, "SIGKILL");
  await until("the daemon has died", () => !isAlive(pid));
};

needs("fuse").describe("a daemon", () => {
  test("in the background fails with its reason", async () => {
    const { status, stderr } = await memfsd("/nowhere/at/all", "--daemon");
    expect([status, stderr]).toEqual([1, expect.stringContaining("the directory does not exist")]);
  });

  test("that was killed leaves a mount that status reports and the next one clears", async () => {
    using directory = scratchDirectory();
    await using first = await inBackground(directory.path);
    const [socket] = socketsOf(first.path);
    await kill(first.pid);
    expect(await memfsd("status", first.path)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/its daemon has died/),
    });
    await using second = await inBackground(directory.path);
    writeFileSync(join(second.path, "works"), "");
    expect(existsSync(socket)).toBe(false);
  });

  test("that was killed leaves a mount that unmount clears, busy or not", async () => {
    using directory = scratchDirectory();
    await using mount = await inBackground(directory.path);
    const [socket] = socketsOf(mount.path);
    const fd = openSync(mount.path, "r");
    await kill(mount.pid);
    expect(await memfsd("unmount", mount.path)).toEqual(QUIET);
    closeSync(fd);
    expect([mountsAt(mount.path), existsSync(socket)]).toEqual([[], false]);
  });

  test.each(["SIGCONT", "SIGSTOP"])("refuses the mount of another, after %s too", async (signal) => {
    await using mount = await mountMemfsd();
    writeFileSync(join(mount.path, "kept"), "");
    mount.daemon.kill(signal);
    const refused = await memfsd(mount.path, "--size", "1M");
    mount.daemon.kill("SIGCONT");
    expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining("memfsd is serving it already")]);
    expect(readdirSync(mount.path)).toEqual(["kept"]);
  });

  test("that starts at the same moment as others is the only one to mount", async () => {
    using directory = scratchDirectory();
    const results = await Promise.all([1, 2, 3, 4].map(() => memfsd(directory.path, "--size", "1M", "--daemon")));
    const mounts = mountsAt(directory.path).length;
    await memfsd("unmount", directory.path);
    expect([mounts, results.map(({ status }) => status).sort()]).toEqual([1, [0, 1, 1, 1]]);
  });

  test("is held back for by status --wait, so nothing lands underneath", async () => {
    using directory = scratchDirectory();
    const script = '"$0" status "$1" --wait 30 >/dev/null && touch "$1/file"';
    const application = runCommand(["sh", "-c", script, BINARY, directory.path]);
    expect(await memfsd(directory.path, "--size", "1M", "--daemon")).toEqual(QUIET);
    expect([await application, readdirSync(directory.path)]).toEqual([QUIET, ["file"]]);
    await memfsd("unmount", directory.path);
    expect(readdirSync(directory.path)).toEqual([]);
  });

  test("names who keeps it busy, and with --lazy serves open files to their end", async () => {
    await using mount = await mountMemfsd();
    const fd = openSync(join(mount.path, "held"), "w+");
    expect((await memfsd("unmount", mount.path)).stderr).toMatch(
      new RegExp(`busy: process ${process.pid} \\(.*\\) has ${mount.path}/held open`),
    );
    expect(await memfsd("unmount", "--lazy", mount.path)).toEqual(QUIET);
    writeSync(fd, "still here", 0);
    expect([mountsAt(mount.path), readFileSync(fd, "utf8")]).toEqual([[], "still here"]);
    closeSync(fd);
    expect(await mount.daemon.exited).toBe(0);
  });
});

needs("root", "fuse").describe("as root, a daemon", () => {
  test("covers another filesystem, and leaves it there", async () => {
    await using tmpfs = await mountTmpfs();
    expect(await memfsd(tmpfs.path, "--size", "1M", "--daemon")).toEqual(QUIET);
    const { pid } = await statusOf(tmpfs.path);
    process.kill(pid, "SIGTERM");
    await until("it has gone", () => !isAlive(pid));
    expect(mountsAt(tmpfs.path)).toEqual([expect.stringContaining(" tmpfs ")]);
  });

  test("outlives SIGUSR1, SIGHUP under nohup and a stderr that nobody reads, and ends on SIGQUIT", async () => {
    const result = await inUserSandbox(`
      mkfifo log; exec 5<>log; head -c 65536 /dev/zero >&5
      nohup "$MEMFSD" mnt --size 1M --log-level info 2>log & mounted
      kill -USR1 $!; kill -HUP $!; head -c 2M /dev/zero 2>/dev/null > mnt/file || stat -c %s mnt/file
      kill -QUIT $!; wait $!; mounts`);
    expect(result).toEqual({ ...QUIET, stdout: "1048576\n0\n" });
  });

  test("that is stopped can be unmounted", async () => {
    const result = await inUserSandbox(`
      "$MEMFSD" mnt --size 1M & mounted
      kill -STOP $!; "$MEMFSD" unmount mnt; mounts; kill -CONT $!; wait $!`);
    expect(result).toEqual({ ...QUIET, stdout: "0\n" });
  });

  test("clears the dead mount and the socket of an ordinary user", async () => {
    const result = await inUserSandbox(`
      start mnt --size 1M; mounted; kill -KILL $daemon; wait $daemon 2>/dev/null || true
      "$MEMFSD" mnt --size 1M --daemon; mounts; ls /dev/shm; "$MEMFSD" unmount mnt`);
    expect(result).toEqual({ ...QUIET, stdout: "1\n" });
  });

  test("ends on SIGTERM as PID 1", async () => {
    const result = await inUserSandbox(`
      unshare --pid --fork "$MEMFSD" mnt --size 1M & mounted
      "$MEMFSD" status mnt --json | grep -o '"pid":[0-9]*'
      exec 3> mnt/held; kill $(cat /proc/$!/task/$!/children); wait $!; mounts`);
    expect(result).toEqual({ ...QUIET, stdout: '"pid":1\n0\n' });
  });

  test("takes its mount away, and fails, when its connection is aborted", async () => {
    const result = await inUserSandbox(`
      mkdir control; mount -t fusectl none control
      "$MEMFSD" mnt --size 1M & mounted
      echo 1 > control/$(stat -c %d mnt)/abort; wait $! || echo $?; mounts`);
    expect(result).toEqual({ status: 0, stdout: "1\n0\n", stderr: "memfsd: the FUSE connection was aborted.\n" });
  });

  test("serves /dev/fd/N without privileges, and on SIGTERM leaves the mount to its owner", async () => {
    const result = await inUserSandbox(`
      exec 7<>/dev/fuse
      user "$MEMFSD" /dev/fd/7 --size 1M 2>&1 | head -1
      mount -i -t fuse.memfsd -o fd=7,rootmode=40000,user_id=1000,group_id=1000,allow_other none mnt
      start /dev/fd/7 --size 1M; exec 7>&-; mounted
      echo served > mnt/file; cat mnt/file
      kill $daemon; wait $daemon; mounts; umount mnt`);
    const refusal = "memfsd: cannot mount /dev/fd/7: the descriptor has not been mounted.";
    expect(result).toEqual({ ...QUIET, stdout: `${refusal}\nserved\n1\n` });
  });

  needs("systemd-socket-activate").test("tells systemd when it is ready", async () => {
    const result = await inUserSandbox(`
      systemd-socket-activate --datagram -l "$WORK/notify" sh -c 'head -c 7 <&3; echo " $(grep -c " $0/mnt " /proc/mounts)"' "$WORK" 2>/dev/null &
      listener=$!; until test -S notify; do sleep 0.01; done
      NOTIFY_SOCKET="$WORK/notify" "$MEMFSD" mnt --size 1M & wait $listener; kill $!; wait $!`);
    expect(result).toEqual({ ...QUIET, stdout: "READY=1 1\n" });
  });
});

needs("root", "fuse", "setpriv").describe("mount.memfsd", () => {
  const INSTALL = 'mkdir sbin; ln -s "$MEMFSD" sbin/mount.memfsd; mount -t overlay -o lowerdir=sbin:/sbin/ none /sbin/';

  test("takes tmpfs's options, warns of the meaningless, and lets every user in", async () => {
    const result = await inUserSandbox(`${INSTALL}
      mount -t memfsd -o size=1G,huge=always,mode=1777,noexec none mnt
      user touch mnt/file; df --output=source,size mnt | xargs
      mount -t tmpfs -o size=1M tmpfs /usr/local/bin; ln -s "$MEMFSD" /usr/local/bin
      mount -o remount,size=4M mnt; stat -f -c %b mnt; findmnt -no VFS-OPTIONS mnt; umount mnt`);
    expect(result).toEqual({
      status: 0,
      stdout: "Filesystem 1K-blocks none 1048576\n1024\nrw,noexec,relatime\n",
      stderr: "memfsd: WARN -o huge means nothing to memfsd, and is ignored.\n",
    });
  });

  test("serves a line of fstab, once, and remounts", async () => {
    const result = await inUserSandbox(`${INSTALL}
      echo "scratch $WORK/mnt memfsd defaults,nofail,x-systemd.automount,nosuid,size=2M 0 0" > fstab
      mount --fstab fstab -a; mount --fstab fstab -a; mounts
      mount --fstab fstab -o remount,size=3M,ro,noexec "$WORK/mnt"; stat -f -c %b mnt; findmnt -no VFS-OPTIONS mnt; umount mnt`);
    expect(result).toEqual({ ...QUIET, stdout: "1\n768\nro,nosuid,noexec,relatime\n" });
  });
});

needs("root", "fuse").test("signals at random moments, start-up included, leave nothing behind", async () => {
  const churned = await runCommand([process.execPath, join(import.meta.dir, "../../../tests/long/churn.ts"), "40"]);
  expect(churned).toEqual({ ...QUIET, stdout: expect.stringContaining("40 rounds left nothing") });
});
