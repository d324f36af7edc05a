import { expect, test } from "bun:test";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { readIfPresent } from "../../../src/support/proc.ts";
import { isAlive, memfsd, runCommand, scratchDirectory } from "../../support/cli.ts";
import { faulty } from "../../support/exploring.ts";
import { BINARY, until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const crashes = (fs, workload, check, ...flags) =>
  memfsd("explore", "crashes", fs.path, "--workload", workload, "--check", check, ...flags);

needs("fuse").describe("memfsd explore", () => {
  test("exits with 1 for a finding, as text or JSON, and replays it", async () => {
    await using fs = await faulty({ notes: "old" });
    const workload = "printf new > 't\n'; mv 't\n' notes";
    const check = "grep -q '[a-z]' notes || { printf 'it is \\033]empty'; false; }";
    const text = await crashes(fs, workload, check);
    expect(text).toMatchObject({ status: 1, stderr: "" });
    expect(text.stdout).toMatch(/^1 bug in \d+ states.\n\nit is \\x1b]empty +on linux and posix/);
    expect(text.stdout).toContain("LOST   write  t\\x0a 3@0");

    const json = await crashes(fs, workload, check, "--json");
    const { findings } = JSON.parse(json.stdout);
    expect([json.status, findings.length, await fs.tree()]).toEqual([1, 1, { notes: "old" }]);
    expect(await memfsd("explore", "crashes", fs.path, "--replay", findings[0].id)).toMatchObject({ status: 0 });
    expect(await fs.tree()).toEqual({ notes: "" });
  });

  test("records output that was written before an fsync before it, a thousand times", async () => {
    await using fs = await faulty({ count: "0000" });
    using outside = scratchDirectory();
    await Bun.write(
      `${outside.path}/workload.js`,
      `const { openSync, writeSync, fsyncSync } = require("node:fs");
      const fd = openSync("count", "r+");
      for (let n = 1; n <= 1000; n++) {
        writeSync(fd, String(n).padStart(4, "0"), 0);
        writeSync(1, "x");
        fsyncSync(fd);
      }`,
    );
    const check = `read -r printed; read -r count < count; echo "\${#printed} $count" >> ${outside.path}/seen`;
    expect(await crashes(fs, `${process.execPath} ${outside.path}/workload.js`, check)).toMatchObject({ status: 0 });
    // With n printed, the count is n - 1 only if the nth print came before the nth fsync, and it is never less.
    const seen = readFileSync(`${outside.path}/seen`, "utf8").trim().split("\n");
    const lags = seen.map((line) => line.split(" ").reduce((printed, count) => printed - count));
    expect([lags.filter((lag) => lag === 1).length, Math.max(...lags), Math.min(...lags)]).toEqual([1000, 1, -1]);
  }, 120_000);

  test("takes more output than a pipe holds, also by the name /dev/stdout", async () => {
    await using fs = await faulty();
    const workload = "head -c 300000 /dev/zero; echo end > /dev/stdout; mkdir made";
    expect(await crashes(fs, workload, "! test -d made || test $(wc -c) = 300004")).toMatchObject({ status: 0 });
  });

  test("exits with 2 when it has no verdict, and ends what hangs", async () => {
    await using fs = await faulty();
    using outside = scratchDirectory();
    const hang = `sleep 600 & echo $! > ${outside.path}/pid; wait`;
    for (const [args, reason] of [
      [[hang, "true", "--timeout", "0.5"], /workload timed out/],
      [["true", hang, "--timeout", "500ms"], /check timed out/],
      [["echo broken >&2; false", "true"], /workload fails.*\n {2}broken/],
      [["true", "false"], /check already fails/],
      [["true", "true", "--timeout", "soon"], /--timeout/],
    ]) {
      expect(await crashes(fs, ...args)).toEqual({ status: 2, stdout: "", stderr: expect.stringMatching(reason) });
      await until("the sleep has ended", () => !isAlive(readFileSync(`${outside.path}/pid`, "utf8").trim()));
    }
  });

  test("gives JSON when it has no verdict too", async () => {
    await using fs = await faulty();
    const { status, stdout } = await crashes(fs, "true", "echo broken; false", "--json");
    const report = {
      isComplete: false,
      findings: [],
      notes: ["broken"],
      problem: expect.stringContaining("already fails"),
    };
    expect([status, JSON.parse(stdout)]).toMatchObject([2, report]);
  });

  test.each([
    ["SIGINT", "workload"],
    ["SIGINT", "check"],
    ["SIGKILL", "check"],
  ])("leaves the tree as it was after %s in the %s", async (signal, part) => {
    await using fs = await faulty({ notes: "old" });
    using outside = scratchDirectory();
    const wait = `touch junk ${outside.path}/waiting; while test -e ${outside.path}/waiting; do sleep 0.05; done`;
    const scripts = { workload: "echo new > notes", check: "true" };
    scripts[part] += `; ${wait}`;
    const child = Bun.spawn([
      BINARY,
      "explore",
      "crashes",
      fs.path,
      "--workload",
      scripts.workload,
      "--check",
      scripts.check,
    ]);
    await until("it waits", () => existsSync(`${outside.path}/waiting`));
    child.kill(signal);
    expect(await child.exited).not.toBe(0);
    if (signal === "SIGKILL") await until("the tree is back", () => !existsSync(`${fs.path}/junk`));
    expect(await fs.tree()).toEqual({ notes: "old" });
    expect(await crashes(fs, "touch new", "ls")).toMatchObject({ status: 0 });
  });

  test("undoes nothing after SIGKILL until the workload has gone", async () => {
    await using fs = await faulty({ notes: "old" });
    using outside = scratchDirectory();
    const workload = `touch junk; echo $PPID > ${outside.path}/host; while :; do true > junk; done`;
    const child = Bun.spawn([BINARY, "explore", "crashes", fs.path, "--workload", workload]);
    const readHost = () => Number(readIfPresent(`${outside.path}/host`));
    await until("it writes", () => readHost() > 0);
    process.kill(readHost(), "SIGSTOP");
    child.kill("SIGKILL");
    await child.exited;
    const meanwhile = await crashes(fs, "touch new", "ls");
    process.kill(readHost(), "SIGCONT");
    expect(meanwhile.stderr).toContain("is being explored");
    await until("the tree is back", () => !isAlive(readHost()) && !existsSync(`${fs.path}/junk`));
    expect(await fs.tree()).toEqual({ notes: "old" });
  });

  test("saves a finding's state outside the mount, and leaves the tree as it was", async () => {
    await using fs = await faulty({ notes: "old" });
    using outside = scratchDirectory();
    const saveTo = (directory) => crashes(fs, "printf new > t; mv t notes", "test -s notes", "--save", directory);
    const { status, stdout } = await saveTo(`${outside.path}/found`);
    await using saved = await faulty({}, { seed: /saved as (.*)/.exec(stdout)[1] });
    expect([status, await saved.tree()]).toEqual([1, { notes: "" }]);
    expect(await saveTo(`${fs.path}/found`)).toMatchObject({ status: 2, stderr: expect.stringContaining("lies in") });
    expect(await fs.tree()).toEqual({ notes: "old" });
  });

  test("says where scripts run if one is not found, and takes a mountpoint after --", async () => {
    await using fs = await faulty();
    const { status, stderr } = await memfsd("explore", "crashes", "--workload", "./save", "--", fs.path);
    expect([status, stderr]).toEqual([2, expect.stringContaining(`Scripts run inside the mount, ${fs.path}`)]);
  });

  needs("script").test("shows its progress on a terminal", async () => {
    await using fs = await faulty();
    const command = `${BINARY} explore errors ${fs.path} --workload 'mkdir a' --check true`;
    expect((await runCommand(["script", "-qec", command, "/dev/null"])).stdout).toMatch(
      /Exploring: \d+%.*No bug in 2 states/s,
    );
  });
});

needs("fuse").describe("memfsd sync", () => {
  test("makes the whole tree survive a power cut", async () => {
    await using fs = await faulty();
    await Bun.write(`${fs.path}/a/b`, "new");
    expect(await memfsd("sync", fs.path)).toEqual({ status: 0, stdout: "", stderr: "" });
    await fs.powerCut();
    expect(await fs.tree()).toEqual({ "a/b": "new" });
  });

  test.each([
    ["sync", []],
    ["explore", ["--mkdir"]],
  ])("does not keep a directory called %s from being mounted", async (name, flags) => {
    using cwd = scratchDirectory();
    if (flags.length === 0) mkdirSync(`${cwd.path}/${name}`);
    expect(await runCommand([BINARY, name, "--size", "1M", "--daemon", ...flags], { cwd: cwd.path })).toMatchObject({
      status: 0,
    });
    expect(await memfsd("unmount", `${cwd.path}/${name}`)).toMatchObject({ status: 0 });
  });
});
