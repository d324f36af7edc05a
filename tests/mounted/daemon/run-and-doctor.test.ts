import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { inUserSandbox, memfsd, runCommand, scratchDirectory } from "../../support/cli.ts";
import { BINARY, mountsAt, until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const run = (...command) => memfsd("run", "--size", "1M", "--", ...command);

/** Starts a script that prints its TMPDIR first. */
const started = async (script) => {
  const child = Bun.spawn([BINARY, "run", "--size", "1M", "--", "sh", "-c", script], { detached: true });
  const { value } = await child.stdout.getReader().read();
  return { child, path: Buffer.from(value).toString().trim() };
};

needs("fuse").describe("run", () => {
  test("sets TMPDIR to a mount, passes on the status, and cleans up", async () => {
    const { status, stdout } = await run(
      "sh",
      "-c",
      'echo "$TMPDIR"; stat -f -c %b "$TMPDIR"; touch "$TMPDIR/f"; exit 7',
    );
    const [path, blocks] = stdout.split("\n");
    expect([status, blocks, mountsAt(path), existsSync(path)]).toEqual([7, "256", [], false]);
  });

  test("leaves the command's arguments alone", async () => {
    expect((await run("printf", "%s|", "--help", "--size", "$HOME a", "--", "")).stdout).toBe(
      "--help|--size|$HOME a|--||",
    );
  });

  test("passes on bytes that are not UTF-8, descriptors and nothing of its own, and runs a script without #!", async () => {
    using directory = scratchDirectory();
    const script = String.raw`echo 'printf %s "$1$V" | od -An -tx1; cat $2; ls /proc/self/fd | xargs; grep SigIgn /proc/self/status | cut -c18-' > s; chmod +x s
      V=$'\xfe' "$0" run --size 1M -- ./s $'\xff' <(echo piped)`;
    expect((await runCommand(["bash", "-c", script, BINARY], { cwd: directory.path })).stdout).toBe(
      " ff fe\npiped\n0 1 2 3 63\n0000000\n",
    );
  });

  test("reports a death by signal, and a missing command, as a shell does", async () => {
    expect((await run("sh", "-c", "kill -USR1 $$")).status).toBe(138);
    expect(await run("no-such-program")).toMatchObject({
      status: 127,
      stderr: expect.stringMatching(/cannot run no-such-program/),
    });
  });

  test.each(["TERM", "INT", "HUP", "USR1"])(
    "passes on SIG%s, and keeps the mount until the command ends",
    async (name) => {
      const { child, path } = await started(
        `trap 'kill $!; test -f "$TMPDIR/f" && exit 9' ${name}; touch "$TMPDIR/f"; sleep 30 & echo "$TMPDIR"; wait`,
      );
      child.kill(`SIG${name}`);
      expect([await child.exited, existsSync(path)]).toEqual([9, false]);
    },
  );

  test("cleans up after SIGKILL too", async () => {
    const { child, path } = await started('cd "$TMPDIR"; echo "$TMPDIR"; exec sleep 30');
    process.kill(-child.pid, "SIGKILL");
    await until("the directory has gone", () => mountsAt(path).length === 0 && !existsSync(path));
    expect(mountsAt(path)).toEqual([]);
  });
});

needs("root", "fuse", "fusermount3", "setpriv").describe("doctor", () => {
  test("passes for an ordinary user, after a real mount", async () => {
    const { status, stdout } = await inUserSandbox('user "$MEMFSD" doctor');
    expect([status, stdout]).toEqual([0, expect.stringMatching(/^ok +mount +mounted, wrote and read$/m)]);
  });

  test.each([
    ["device", "chmod 600 /dev/fuse; user", "chmod 666"],
    ["capabilities", "setpriv --bounding-set -sys_admin", "--cap-add SYS_ADMIN"],
    ["capabilities", "user setpriv --no-new-privs", "no-new-privileges"],
    ["fusermount3", "user env PATH=/nowhere", "fuse3 package"],
  ])("fails on %s under `%s`, with the remedy", async (subject, prefix, remedy) => {
    const { status, stdout } = await inUserSandbox(`${prefix} "$MEMFSD" doctor`);
    expect(status).toBe(1);
    for (const row of [subject, "mount"]) expect(stdout).toMatch(new RegExp(`^failed +${row} .*\n +.*${remedy}`, "m"));
  });

  test("blames an AppArmor profile that confines a process that may otherwise mount", async () => {
    const { stdout } = await inUserSandbox(`
      mkdir attr; echo 'docker-default (enforce)' > attr/current
      mount --bind attr /proc/$$/attr; exec "$MEMFSD" doctor`);
    expect(stdout).toMatch(/AppArmor +the profile docker-default .*\n +.*apparmor=unconfined/);
  });
});

for (const [limit, remedy] of [
  ["-f 1000", "ulimit -f unlimited"],
  ["-d 2000000", "raise ulimit -v and ulimit -d"],
])
  needs("fuse").test(`under ulimit ${limit} the remedy is named`, async () => {
    const { status, stderr } = await runCommand(["bash", "-c", `ulimit ${limit}; "$0" run --size 1M -- true`, BINARY]);
    expect([status, stderr.trimEnd().split("\n")]).toEqual([
      1,
      [expect.stringContaining("memfsd: cannot start"), expect.stringContaining(remedy)],
    ]);
  });
