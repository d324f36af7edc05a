import { expect, test } from "bun:test";
import { closeSync, mkdirSync, openSync, readFileSync, rmSync, statfsSync, writeFileSync, writeSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { inUserSandbox, memfsd, runCommand, scratchDirectory, socketsOf, statusOf } from "../../support/cli.ts";
import { BINARY, mountMemfsd, overfill } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const MIB = 2 ** 20;
const failure = (words) => ({ status: 1, stdout: "", stderr: expect.stringContaining(words) });

test("status fails on a plain directory, after --wait too", async () => {
  using directory = scratchDirectory();
  expect(await memfsd("status", directory.path)).toEqual(failure("nothing is mounted there"));
  expect(await memfsd("status", directory.path, "--wait", "0.1")).toEqual(failure("nothing is mounted there"));
});

needs("fuse").describe("status", () => {
  test("tells use, limits and errors, to people and as JSON", async () => {
    await using mount = await mountMemfsd(["--size", "1M", "--inodes", "10"]);
    overfill(join(mount.path, "file"), MIB);
    expect(await statusOf(mount.path)).toMatchObject({
      pid: mount.daemon.pid,
      bytes: { used: MIB, allowed: MIB },
      inodes: { used: 2, allowed: 10 },
      memory: { data: MIB },
      requests: { byOperation: { WRITE: { ENOSPC: 1 } } },
    });
    const { stdout } = await memfsd("status", mount.path);
    expect(stdout).toMatch(/^data +1 MiB of 1 MiB \(100%\)\ninodes +2 of 10 \(20%\)\n/);
    expect(stdout).toContain("ENOSPC 1");
  });

  test("fails on a directory within a mount, on an empty name, and when its output is lost", async () => {
    await using mount = await mountMemfsd();
    mkdirSync(join(mount.path, "inside"));
    expect(await memfsd("status", join(mount.path, "inside"))).toEqual(failure("it is not a mountpoint"));
    expect(await runCommand([BINARY, "status", ""], { cwd: mount.path })).toEqual(failure("whose name is empty"));
    expect(await runCommand(["sh", "-c", '"$0" status "$1" >/dev/full', BINARY, mount.path])).toEqual(
      failure("No space left"),
    );
  });

  test("fails on a stuck daemon instead of hanging, whatever the path's spelling", async () => {
    await using mount = await mountMemfsd();
    await statusOf(mount.path);
    mount.daemon.kill("SIGSTOP");
    const results = await Promise.all(["", "/.", "/inside/.."].map((end) => memfsd("status", mount.path + end)));
    mount.daemon.kill("SIGCONT");
    expect(results).toEqual([failure("is stuck"), failure("is stuck"), failure("on the way there is stuck")]);
  });
});

needs("fuse").describe("resize", () => {
  test("grows a full mount under an open file, and the next write succeeds", async () => {
    await using mount = await mountMemfsd(["--size", "1M"]);
    const fd = openSync(join(mount.path, "file"), "w");
    writeSync(fd, Buffer.alloc(MIB));
    expect(() => writeSync(fd, "more")).toThrow("ENOSPC");
    expect(await memfsd("resize", mount.path, "2M", "--inodes", "5")).toEqual({ status: 0, stdout: "", stderr: "" });
    expect(writeSync(fd, "more")).toBe(4);
    closeSync(fd);
    expect(statfsSync(mount.path)).toMatchObject({ blocks: 512, files: 5 });
  });

  test("refuses to shrink below use, and then changes neither limit", async () => {
    await using mount = await mountMemfsd(["--size", "2M", "--inodes", "10"]);
    writeFileSync(join(mount.path, "file"), Buffer.alloc(MIB));
    expect(await memfsd("resize", mount.path, "512k")).toEqual(failure("to 512 KiB: 1 MiB are in use"));
    expect(await memfsd("resize", mount.path, "4M", "--inodes", "1")).toEqual(failure("to 1 inodes: 2 are in use"));
    expect(await memfsd("resize", mount.path, "12x")).toEqual(failure('invalid size "12x"'));
    expect(statfsSync(mount.path)).toMatchObject({ blocks: 512, files: 10 });
    rmSync(join(mount.path, "file"));
    expect((await memfsd("resize", mount.path, "4k")).status).toBe(0);
  });

  test("warns of a size that memory cannot hold", async () => {
    await using mount = await mountMemfsd();
    expect(await memfsd("resize", mount.path, "1P")).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/A full mount needs 1.1 PiB/),
    });
  });
});

needs("fuse").test("bad control requests get errors, and files are served meanwhile", async () => {
  await using mount = await mountMemfsd();
  await statusOf(mount.path);
  const [unix] = socketsOf(mount.path);
  const stalled = connect(unix).on("error", () => {});
  stalled.write("POST /status HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\n{");
  const noise = connect(unix).on("error", () => {});
  noise.end("\x00\xff not HTTP\r\n\r\n").resume();

  const post = async (name, body) => (await fetch(`http://localhost/${name}`, { unix, method: "POST", body })).status;
  expect(await post("status", "{")).toBe(400);
  expect(await post("resize", '{"size":1}')).toBe(400);
  expect(await post("resize", '{"sise":"1M"}')).toBe(400);
  expect(await post("constructor", "{}")).toBe(404);
  expect(await post("status", " ".repeat(100_000))).toBe(413);
  expect(await post("status", "{}")).toBe(200);
  mkdirSync(join(mount.path, "served"));
  await new Promise((resolve) => stalled.resume().on("close", resolve));
});

needs("root", "fuse", "fusermount3", "setpriv", "curl").describe("the control socket", () => {
  test("serves the owner and root, and nobody else", async () => {
    const { stdout, stderr } = await inUserSandbox(`
      start mnt --size 1M; mounted
      user "$MEMFSD" resize mnt 2M && echo owner
      "$MEMFSD" resize mnt 3M && echo root
      other() { setpriv --reuid 1001 --regid 1000 --clear-groups "$@"; }
      other "$MEMFSD" resize mnt 4M || true
      socket=$(echo /dev/shm/memfsd-$(findmnt -no MAJ:MIN mnt | tr -d ' ')-*/control)
      user curl -s --unix-socket $socket -d {} localhost/ping; echo
      other curl -s --unix-socket $socket -d {} localhost/ping || echo refused
      kill $daemon; wait $daemon; test -e $(dirname $socket) || echo removed`);
    expect(stdout).toBe("owner\nroot\n{}\nrefused\nremoved\n");
    expect(stderr).toContain("it belongs to another user");
  });

  test("that another user has planted is never asked", async () => {
    const { stdout, stderr } = await inUserSandbox(`
      start mnt --size 1M; mounted
      chown -R 1001 /dev/shm/memfsd-*
      "$MEMFSD" status mnt || echo distrusted
      chown -R 1000 /dev/shm/memfsd-*; chmod 777 /dev/shm/memfsd-*
      user "$MEMFSD" status mnt || echo distrusted`);
    expect(stdout).toBe("distrusted\ndistrusted\n");
    expect(stderr).toContain("its control socket cannot be found");
  });
});

needs("fuse").describe("logs", () => {
  const fill = (path) => expect(() => writeFileSync(path, Buffer.alloc(2 * MIB), { flag: "a" })).toThrow("ENOSPC");
  const logOf = async (flags, action) => {
    await using mount = await mountMemfsd(["--size", "1M", ...flags]);
    await action(mount.path);
    mount.daemon.kill();
    return await mount.log;
  };

  test("are quiet by default", async () => {
    expect(await logOf([], (path) => expect(() => readFileSync(join(path, "missing"))).toThrow())).toBe("");
  });

  test("tell of a full mount once, and again when it fills again", async () => {
    const log = await logOf([], async (path) => {
      for (let count = 0; count < 20; count++) fill(join(path, "file"));
      await memfsd("resize", path, "2M");
      fill(join(path, "file"));
      await memfsd("resize", path, "--inodes", "2");
      fill(join(path, "another"));
    });
    expect(log.match(/The mount is full: all . \w+/g)).toEqual([
      "The mount is full: all 1 MiB",
      "The mount is full: all 2 MiB",
      "The mount is full: all 2 inodes",
    ]);
  });

  test("can be JSON, from both threads", async () => {
    const log = await logOf(["--log-format", "json", "--log-level", "info"], async (path) => {
      await statusOf(path);
      fill(join(path, "file"));
    });
    expect(log.trim().split("\n").map(JSON.parse)).toEqual([
      { time: expect.any(String), level: "info", message: expect.stringContaining("Serving") },
      { time: expect.any(String), level: "warn", message: expect.stringContaining("full") },
    ]);
  });
});
