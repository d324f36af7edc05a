import { expect, test } from "bun:test";
import * as node from "node:fs";
import { mount } from "memfsd/test";
import { memfsd, runCommand } from "../../support/cli.ts";
import { mountMemfsd } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
import { sys } from "../../support/syscalls.ts";

const FILES = { "a/file": "old", b: { type: "directory" } };
const EMPTY = { type: "directory" };
const faulty = (files = FILES) => mount({ size: "8M", faults: true, files });
const shell = (fs, script) => runCommand(["bash", "-ec", script], { cwd: fs.path });

needs("fuse").describe("a power cut", () => {
  test("leaves what the model says", async () => {
    await using fs = await faulty();
    await fs.snapshot("clean");
    for (const [script, tree] of [
      ["printf new > a/file; touch b/x; rm a/file; sync; sync -f .", FILES],
      ["printf new > a/file; sync a/file; printf er >> a/file", { ...FILES, "a/file": "new" }],
      ["printf new > a/file; chmod 600 a/file; sync -d a/file", { ...FILES, "a/file": "new" }],
      ["chmod 600 a/file; sync a/file", { ...FILES, "a/file": { content: "old", mode: 0o600 } }],
      [
        "printf X | dd of=a/file conv=notrunc; printf Y | dd of=a/file bs=1 seek=3 oflag=dsync conv=notrunc",
        { ...FILES, "a/file": "oldY" },
      ],
      ["printf new | dd of=a/file oflag=sync conv=notrunc", { ...FILES, "a/file": "new" }],
      ["printf new > b/new; sync b/new", FILES],
      ["printf new > b/new; sync b", { "a/file": "old", "b/new": "" }],
      ["mkdir b/c; printf new > b/c/new; sync b/c/new b/c", FILES],
      ["rm a/file; sync a", { a: EMPTY, b: EMPTY }],
      ["rm -r a; mkdir a; sync a", FILES],
      ["mv a/file a/moved; sync a", { "a/moved": "old", b: EMPTY }],
      ["mv a/file b; sync b", { "a/file": "old", "b/file": "old" }],
      ["mv a/file b; sync a", { a: EMPTY, b: EMPTY }],
      ["mv a b; sync b", FILES],
      ["mv a b; sync b .", { "b/a/file": "old" }],
      ["exec 3>>a/file; printf er >&3; rm a/file; sync /dev/fd/3", { ...FILES, "a/file": "older" }],
    ]) {
      expect([script, (await shell(fs, `umask 22; ${script}`)).status]).toEqual([script, 0]);
      await fs.powerCut();
      expect([script, await fs.tree({ modes: true })]).toEqual([script, tree]);
      await fs.restore("clean");
    }
  });

  test("counts the links that are left", async () => {
    await using fs = await faulty();
    await shell(fs, "mv a/file b; sync b; mkdir a/lost");
    await fs.powerCut();
    expect((await shell(fs, "stat -c %h a/file a; test a/file -ef b/file")).stdout).toBe("2\n2\n");
  });

  test("makes every descriptor from before fail", async () => {
    await using fs = await faulty();
    const [file, directory, root] = [
      ["a/file", "r+"],
      ["b", "r"],
      [".", "r"],
    ].map(([path, flags]) => node.openSync(`${fs.path}/${path}`, flags));
    await fs.powerCut();
    const byte = Buffer.alloc(1);
    const results = [
      sys.write(file, byte, 1),
      sys.read(file, byte, 1),
      sys.ftruncate(file, 0),
      sys.fchmod(file, 0),
      ...[file, directory, root].map((fd) => sys.fsync(fd)),
      sys.renameat2(directory, "../a/file", directory, "x", 0),
    ];
    for (const fd of [file, directory, root]) sys.close(fd);
    expect([new Set(results), await fs.tree()]).toEqual([new Set(["ESTALE"]), FILES]);
  });

  test("with a seed keeps a repeatable part of the writes, torn at sectors", async () => {
    await using fs = await faulty({ file: "o".repeat(40 * 4096) });
    await fs.snapshot("clean");
    const sectorsAfter = async (seed) => {
      await fs.restore("clean");
      node.writeFileSync(`${fs.path}/file`, "n".repeat(40 * 4096), { flag: "r+" });
      await fs.powerCut({ seed });
      return (await fs.tree()).file.replace(/(.)\1{511}/g, "$1");
    };
    const sectors = await sectorsAfter(1);
    const blocks = new Set(sectors.match(/.{8}/g).map((block) => block.replace(/(.)\1*/g, "$1")));
    expect([sectors.length, blocks]).toEqual([320, new Set(["o", "n", "no"])]);
    expect([await sectorsAfter(1), (await sectorsAfter(2)) === sectors]).toEqual([sectors, false]);
  });

  test.each([
    ["before", "1"],
    ["after", "12"],
  ])("by a rule comes %s the chosen call, and the power stays off", async (powerCut, kept) => {
    await using fs = await faulty({ log: "" });
    const rule = await fs.fault({ op: "fsync", after: 1, powerCut, stayOff: true });
    await shell(fs, "exec 3>>log; for n in 1 2 3; do printf $n >&3; sync log || :; done; echo mended > log");
    expect([await fs.tree(), (await fs.status()).faults.isPowerOff]).toEqual([{ log: kept }, true]);
    expect(() => node.readFileSync(`${fs.path}/log`)).toThrow("EIO");
    expect(node.statSync(`${fs.path}/log`).size).toBe(kept.length);
    await rule.remove();
    expect(node.readFileSync(`${fs.path}/log`, "utf8")).toBe(kept);
  });

  test("is foretold by status, which forgets what is synced or was only temporary", async () => {
    await using fs = await faulty();
    await shell(
      fs,
      "printf new >> a/file; touch b/new; for n in 1 2 3; do echo $n > b/temporary; rm b/temporary; done",
    );
    expect((await fs.status()).faults.unsynced).toMatchObject({
      bytes: 4096,
      items: expect.arrayContaining([
        { path: "b/new", what: "name" },
        { path: "a/file", what: "data" },
      ]),
    });
    expect((await memfsd("status", fs.path)).stdout).toMatch(/unsynced +\d, with 4 KiB of data\n +name of b\/new\n/);
    await shell(fs, "sync a/file b/new b");
    expect(await fs.status()).toMatchObject({ faults: { unsynced: { count: 0 } }, snapshots: { bytes: { used: 0 } } });
  });

  test("reports a workload that fails by itself", async () => {
    await using fs = await faulty();
    const crashing = fs.crashTest({ workload: () => node.readFileSync(`${fs.path}/missing`), check() {} });
    await expect(crashing).rejects.toThrow("ENOENT");
    expect([await fs.faults(), (await fs.status()).snapshots.names]).toEqual([[], []]);
  });

  test("crash-test points to exploring when it passes a save that loses data", async () => {
    await using fs = await faulty({ notes: "old\n" });
    const save = ["--workload", "echo new > tmp && mv tmp notes", "--check", "grep -qx -e old -e new notes"];
    expect(await memfsd("explore", "crashes", fs.path, ...save)).toMatchObject({ status: 1 });
    expect(await memfsd("crash-test", fs.path, ...save)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/Untried: .*rename.*memfsd explore crashes/s),
    });
  });

  test("works from the command line", async () => {
    await using mounted = await mountMemfsd(["--size", "1M", "--faults"]);
    node.writeFileSync(`${mounted.path}/lost`, "");
    expect([(await memfsd("power-cut", mounted.path)).status, node.readdirSync(mounted.path)]).toEqual([0, []]);
    const check = "if grep -q saved; then grep -q new data; fi";
    const crash = (syncs) =>
      memfsd(
        "crash-test",
        mounted.path,
        "--workload",
        `echo new > data && sync ${syncs} && echo saved`,
        "--check",
        check,
      );
    expect(await crash("data .")).toEqual({
      status: 0,
      stdout:
        "The check passes at all 5 crash points.\n" +
        "Untried: crashes that keep only some unsynced changes, such as a rename without its file's data.\n" +
        `To try those, give the same --workload and --check to: memfsd explore crashes ${mounted.path}\n`,
      stderr: "",
    });
    expect(await crash("data")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("crash point 4, after the workload"),
    });
  });
});
