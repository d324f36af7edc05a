/** Commands and settings as people type them, and as env files leave them. */
import { describe, expect, test } from "bun:test";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { mount } from "memfsd/test";
import { version } from "../../package.json";
import { inUserSandbox, memfsd, runCommand, scratchDirectory, statusOf } from "../support/cli.ts";
import { BINARY, mountMemfsd, mountsAt, overfill, until } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";

const runIn = (cwd, args, env = {}) => runCommand([BINARY, ...args], { cwd, env: { ...process.env, ...env } });

describe("a command", () => {
  test.each([
    [["help"], 0, /SUBCOMMANDS/],
    [["help", "explore", "crashes"], 0, /memfsd explore crashes/],
    [["version"], 0, new RegExp(`^memfsd ${version}\n$`)],
    [["stauts", "/somewhere"], 2, /Did you mean: memfsd status\n$/],
    [["doctr"], 1, /does not exist.*Did you mean: memfsd doctor\n$/s],
    [["doctr", "--daemon"], 1, /does not exist.*Did you mean: memfsd doctor\n$/s],
    [["doctr", "--size", "does not exist"], 1, /or 50%.\n$/],
    [["ls"], 1, /Did you mean: memfsd list\n$/],
    [["scratch"], 1, /pass --mkdir.\n$/],
    [["status", "/", "--wait", "20ms"], 1, /not one of memfsd/],
    [["status", "/", "--wait", "2e-2"], 1, /not one of memfsd/],
    [["status", "/", "--wait=-2"], 1, /invalid --wait "-2"/],
    [["status", "/", "--wait", "soon"], 2, /--wait.*a time such as 500ms/],
    [["resize", "/somewhere", "1M", "--size", "2M"], 1, /not both/],
  ])("%j exits with %d", async (args, status, text) => {
    using cwd = scratchDirectory();
    const result = await runIn(cwd.path, args);
    expect([result.status, result.stdout + result.stderr]).toEqual([status, expect.stringMatching(text)]);
  });

  test.each(["list", "version", "help"])("%s is not made a directory by a variable", async (command) => {
    using cwd = scratchDirectory();
    const result = await runIn(cwd.path, [command], { MEMFSD_MKDIR: "true", MEMFSD_OPTIONS: "mkdir" });
    expect([result.status, readdirSync(cwd.path)]).toEqual([0, []]);
  });
});

needs("fuse").describe("on a mount", () => {
  test("a directory with the name of a new command is still mounted, with a word on that", async () => {
    using cwd = scratchDirectory();
    mkdirSync(`${cwd.path}/list`);
    const mounted = await runIn(cwd.path, ["list", "--size", "1M", "--daemon"]);
    expect(mounted).toMatchObject({ status: 0, stderr: expect.stringContaining("also a command") });
    expect((await runIn(cwd.path, ["list", "--json"])).stdout).toContain(`${cwd.path}/list`);
    expect(await runIn(cwd.path, ["umount", "list"])).toEqual({ status: 0, stdout: "", stderr: "" });
  });

  test("list tells the living from the dead and the stuck", async () => {
    await using stack = new AsyncDisposableStack();
    const all = (await Promise.all([1, 2, 3].map(() => mount({ size: "1M", files: { a: "x" } })))).map((fs) =>
      stack.use(fs),
    );
    const pids = await Promise.all(all.map(async (fs) => (await fs.status()).pid));
    process.kill(pids[1], "SIGKILL");
    process.kill(pids[2], "SIGSTOP");
    stack.defer(() => process.kill(pids[2], "SIGCONT"));
    const [json, text] = await Promise.all([memfsd("list", "--json"), memfsd("list")]);
    expect(all.map(({ path }) => JSON.parse(json.stdout).find((row) => row.path === path))).toMatchObject([
      { state: "alive", pid: pids[0], bytes: { used: 4096, allowed: 2 ** 20 } },
      { state: "dead", bytes: null },
      { state: "stuck" },
    ]);
    expect(text.stdout).toMatch(new RegExp(`^alive +4 KiB of 1 MiB .* ${pids[0]} +${all[0].path}$`, "m"));
  });

  test("unmount and trace, started inside the mount, do not keep it busy", async () => {
    await using fs = await mountMemfsd();
    mkdirSync(`${fs.path}/sub`);
    const tracer = Bun.spawn([BINARY, "trace", "."], { cwd: fs.path, stdout: "ignore", stderr: "pipe" });
    await tracer.stderr.getReader().read();
    const besideShell = await runCommand(["sh", "-c", '"$0" unmount .; exit', BINARY], { cwd: fs.path });
    expect(besideShell.stderr).toMatch(/it is busy: process \d+ \(sh\) works in [^;]+$/);
    expect(await runIn(`${fs.path}/sub`, ["unmount", ".."])).toEqual({ status: 0, stdout: "", stderr: "" });
    expect([await fs.daemon.exited, await tracer.exited]).toEqual([0, 0]);
  });

  test.each([
    ["explore crashes", ["--workload", "sh save"], "save"],
    ["explore errors", ["--workload", "./save | cat"], "./save"],
    ["explore crashes", ["--workload", "echo > a", "--check", "./save"], "./save"],
    ["explore crashes", ["--workload", "echo > a", "--dump", "./save | sort"], "./save"],
    ["crash-test", ["--workload", "./save; echo saved", "--check", "true"], "./save"],
    ["crash-test", ["--workload", "echo > a", "--check", "sh save"], "save"],
    ["explore crashes", ["--workload", "echo > save", "--check", "cat save"], undefined],
    ["crash-test", ["--workload", "echo > save", "--check", "true"], undefined],
  ])("%s %j names the script that is not in the mount: %p", async (command, flags, name) => {
    await using fs = await mount({ size: "1M", faults: true });
    using cwd = scratchDirectory();
    writeFileSync(`${cwd.path}/save`, "#!/bin/sh\n", { mode: 0o755 });
    const { stderr } = await runIn(cwd.path, [...command.split(" "), fs.path, ...flags]);
    const cause = `Scripts run inside the mount, ${fs.path}. Name ${name} by its absolute path: ${cwd.path}/save`;
    expect(stderr.match(/^Scripts run.*/gm)).toEqual(name === undefined ? null : [cause]);
  });

  test("resize takes --size, and a snapshot called list is made and remarked on", async () => {
    await using fs = await mount({ size: "1M" });
    expect(await memfsd("resize", fs.path, "--size", "16 MB")).toMatchObject({ status: 0 });
    expect(await memfsd("snapshot", fs.path, "list")).toEqual({
      status: 0,
      stdout: "",
      stderr: expect.stringContaining('Made a snapshot called "list"'),
    });
    expect(await fs.status()).toMatchObject({ bytes: { allowed: 16 * 2 ** 20 }, snapshots: { names: ["list"] } });
  });

  test.each([false, true])("status shows only real errors and snapshots, with faults %p", async (faults) => {
    await using fs = await mount({ size: "1M", faults, files: { a: "old" } });
    await runCommand(["sh", "-c", "echo new > a; ls -l; cp a b; sync b; rm b"], { cwd: fs.path });
    const { stdout } = await memfsd("status", fs.path);
    expect(stdout).toMatch(/^snapshots +none\n(history .*\n)?uptime.*\nrequests.*\nerrors +0$/m);
    writeFileSync(`${fs.path}/a`, "");
    overfill(`${fs.path}/a`, 2 ** 20);
    expect((await memfsd("status", fs.path)).stdout).toMatch(/^errors +1 \(ENOSPC 1\)$/m);
  });

  test.each([
    [[], true],
    [["--faults"], false],
  ])("trace with %j says what it cannot see: %p", async (flags, isTold) => {
    await using fs = await mountMemfsd(["--size", "1M", ...flags]);
    await statusOf(fs.path);
    const tracer = Bun.spawn([BINARY, "trace", fs.path], { stderr: "pipe" });
    const { value } = await tracer.stderr.getReader().read();
    tracer.kill();
    await tracer.exited;
    expect(Buffer.from(value).includes("the trace misses")).toBe(isTold);
  });

  test.each([[[]], [["--daemon"]]])(
    "a start that fails removes what --mkdir made, and no more, with %j",
    async (flags) => {
      using cwd = scratchDirectory();
      mkdirSync(`${cwd.path}/old`);
      expect(await runIn(cwd.path, ["old/a/../b/c", "--mkdir", "--seed", "missing", ...flags])).toMatchObject({
        status: 1,
      });
      expect(readdirSync(cwd.path, { recursive: true })).toEqual(["old"]);
    },
  );

  test("auto_unmount leaves no dead mount", async () => {
    using directory = scratchDirectory();
    await memfsd(directory.path, "-osize=1M,auto_unmount", "--daemon");
    process.kill((await statusOf(directory.path)).pid, "SIGKILL");
    await until("it is unmounted", () => mountsAt(directory.path).length === 0);
    expect(existsSync(directory.path)).toBe(true);
  });

  const BLOCKS = ["run", "--", "sh", "-c", 'stat -f -c %b "$TMPDIR"'];

  test.each([
    { MEMFSD_SIZE: "8 MB", MEMFSD_LOG_LEVEL: "WARNING", MEMFSD_LOG_FORMAT: "JSON", MEMFSD_CACHE: " None\r" },
    {
      MEMFSD_SIZE: '"8M"\r',
      MEMFSD_INODES: "'100'",
      MEMFSD_MODE: "755\r",
      MEMFSD_FAULTS: "\r",
      MEMFSD_CACHE: "writeback",
    },
    { MEMFSD_OPTIONS: '"size=8M, noexec"\r', MEMFSD_UID: '""' },
    {
      MEMFSD_OPTIONS: "size=8M,noexec\r",
      MEMFSD_PORT: "tcp://127.0.0.1:1",
      MEMFSD_A_PORT_80_TCP_ADDR: "1",
      MEMFSD_SERVICE_HOST: "1",
    },
  ])("the variables %j are taken without a word", async (env) => {
    expect(await runIn("/", BLOCKS, env)).toEqual({ status: 0, stdout: "2048\n", stderr: "" });
  });

  test("an unknown variable is named with the nearest, a path stays exact, and -o in a command is left alone", async () => {
    const { stderr } = await runIn("/", BLOCKS, { MEMFSD_SZIE: "1M", MEMFSD_NR_INODES: "9", MEMFSD_NOEXEC: "1" });
    for (const text of [/SZIE.*MEMFSD_SIZE/, /NR_INODES.*MEMFSD_INODES/, /NOEXEC.*MEMFSD_OPTIONS/])
      expect(stderr).toMatch(text);
    expect((await runIn("/", BLOCKS, { MEMFSD_SEED: '"/etc"\r' })).stderr).toContain('"/etc"\\x0d');
    expect((await runIn("/", ["run", "-osize=1M", "--", "echo", "-ox"])).stdout).toBe("-ox\n");
  });
});

needs("root", "fuse", "fusermount3", "setpriv").describe("as root", () => {
  test("giving a mount to a user who cannot enter it is warned of", async () => {
    const warns = async (...flags) =>
      (await memfsd("run", "--size", "1M", ...flags, "--", "true")).stderr.includes("--allow-other");
    expect([
      await warns("--uid", "1000"),
      await warns("--uid", "1000", "--allow-other"),
      await warns("--uid", "0"),
    ]).toEqual([true, false, false]);
  });

  test("auto_unmount serves an ordinary user too, and list shows what it can of another's mount", async () => {
    const { stdout } = await inUserSandbox(`
      start mnt --size 1M -o auto_unmount; mounted
      mkdir open closed; "$MEMFSD" open --size 1M --allow-other --daemon; "$MEMFSD" closed --size 1M --daemon
      user "$MEMFSD" list | grep " $WORK/" | cut -d " " -f 1
      "$MEMFSD" umount open; "$MEMFSD" umount closed
      kill -KILL $daemon; until test $(mounts) = 0; do sleep 0.05; done; echo gone`);
    expect(stdout).toBe("alive\nalive\nunknown\ngone\n");
  });

  const remounting = (type, script) =>
    inUserSandbox(`
      mkdir sbin; ln -s "$MEMFSD" sbin/mount.memfsd; ln -s "$MEMFSD" sbin/memfsd
      mount -t overlay -o lowerdir=sbin:/usr/sbin helpers /usr/sbin
      again() { mount -o "remount,$1" "$WORK/mnt" && echo "$1: $(stat -f -c '%b %c' mnt)" || echo "$1: refused"; }
      reads() { echo x > mnt/f; touch -a -d "$1" mnt/f; before=$(stat -c %X mnt/f); dd if=mnt/f iflag=nocache count=0 status=none
        cat mnt/f > /dev/null; chmod 600 mnt/f; test $(stat -c %X mnt/f) = $before && echo "atime kept" || echo "atime moved"; }
      start() { mount -t ${type} -o "size=4M,nr_inodes=99$1" none "$WORK/mnt"; }
      trap 'umount -l "$WORK/mnt"' EXIT
      ${script}`);

  test("a remount does what it does on tmpfs", async () => {
    const script = `start ""
      again szie=8M; again nr_blocks=2048; again nr_inodes=50; again mode=700; stat -c %a mnt
      reads @1000; again noatime; reads @1000; again size=2M; reads @1000
      head -c 100000 /dev/zero > mnt/large; again ro,size=4k; touch mnt/large
      exec 3> mnt/open; again ro,size=9M; exec 3>&-; stat -f -c %b mnt; again usrquota_block_hardlimit=1M
      umount mnt; start ,ro; again rw; reads @1000
      umount mnt; start ,strictatime; again size=2M; reads tomorrow`;
    const [ours, theirs] = [await remounting("memfsd", script), await remounting("tmpfs", script)];
    expect(theirs).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^szie=8M: refused.*atime kept.*atime moved\n$/s),
    });
    expect([ours.status, ours.stdout]).toEqual([0, theirs.stdout]);
  });

  test("a remount refuses to change what is fixed, and -N is refused", async () => {
    const { stdout, stderr } = await remounting(
      "memfsd",
      "start ,cache=none; again cache=none; again cache=writeback; sbin/mount.memfsd none mnt -N /proc/self/ns/mnt || true",
    );
    expect(stdout).toBe("cache=none: 1024 99\ncache=writeback: refused\n");
    expect(stderr).toMatch(/cannot change -o cache.*mount -N is not supported/s);
  });
});
