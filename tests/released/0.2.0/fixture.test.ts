/** What `memfsd/test` 0.2.0 added, at run time: what the examples in `manual/0.2.0/` leave out. */
import { expect } from "bun:test";
import { existsSync, mkdirSync, readFileSync, realpathSync, renameSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { attach, mount } from "memfsd/test";
import { needs } from "../../support/requirements.ts";
import { BINARY, CHECKOUT } from "../shell.ts";

const { test, describe } = needs("root", "fuse");
const TEXT = expect.stringMatching(/\S/);

const withNotes = () => mount({ size: "4M", faults: true, files: { notes: "old" } });
const never = () => new Promise(() => {});

/** The Error that a promise rejects with. */
const errorOf = async (promise) => {
  const error = await promise.then(
    () => "resolved",
    (error) => error,
  );
  expect(error).toBeInstanceOf(Error);
  return error;
};
const codeOf = async (promise) => (await errorOf(promise)).code;

/** Write-then-rename, with whatever `sync` does before and after the rename. */
const saving = (fs, sync) => ({
  async workload({ mark }) {
    writeFileSync(fs.resolve("tmp"), "new");
    await sync();
    renameSync(fs.resolve("tmp"), fs.resolve("notes"));
    await sync();
    await mark("saved");
  },
  check({ marks }) {
    const allowed = marks.includes("saved") ? ["new"] : ["old", "new"];
    if (!allowed.includes(readFileSync(fs.resolve("notes"), "utf8"))) throw new Error("damaged");
  },
});
const careful = (fs) => saving(fs, () => fs.sync());
const careless = (fs) => saving(fs, () => {});

describe("exploring", () => {
  for (const [method, model] of [
    ["exploreCrashes", "posix"],
    ["exploreErrors", "linux"],
  ]) {
    test(`${method} resolves with the report, and puts the tree back`, async () => {
      await using fs = await withNotes();
      const report = await fs[method]({ ...careful(fs), model, timeout: 30_000 });
      expect(report).toMatchObject({ model, isComplete: true, findings: [] });
      expect(report.states).toBeGreaterThan(0);
      expect(report.notes).toBeArray();
      expect(report.problem).toBeUndefined();
      expect(await fs.tree()).toEqual({ notes: "old" });
    });

    test(`${method} rejects with its findings`, async () => {
      await using fs = await withNotes();
      const { code, report, findings } = await errorOf(fs[method](careless(fs)));
      expect([code, report.model, report.findings]).toEqual(["MEMFSD_CHECK_FAILED", "linux", findings]);
      expect(findings.length).toBeGreaterThan(0);
      for (const { id, output, models, remedy, isAfterCrash, calls } of findings) {
        expect([id, output, remedy]).toEqual([TEXT, expect.stringContaining("damaged"), TEXT]);
        expect(models).toContain("linux");
        expect(isAfterCrash).toBeBoolean();
        expect(calls).toContainEqual(expect.objectContaining({ op: TEXT, path: TEXT, fate: TEXT }));
      }
    });
  }

  test("replay replaces the tree with the state that the check saw", async () => {
    await using fs = await withNotes();
    const { findings } = await errorOf(
      fs.exploreCrashes({
        ...careless(fs),
        check: () => expect(readFileSync(fs.resolve("notes"), "utf8")).not.toBe(""),
      }),
    );
    await fs.replay(findings[0].id);
    expect(await fs.tree()).toEqual({ notes: "" });
  });

  test("the check gets the marks from before the crash, in order", async () => {
    await using fs = await withNotes();
    const seen = new Set();
    await fs.exploreCrashes({
      async workload({ mark }) {
        for (const name of ["a", "b"]) {
          mkdirSync(fs.resolve(name));
          await mark(name);
        }
      },
      check({ marks }) {
        readFileSync(fs.resolve("notes"));
        seen.add(marks.join());
      },
    });
    expect(seen).toEqual(new Set(["", "a", "a,b"]));
  });

  test("maxStates takes a sample", async () => {
    await using fs = await withNotes();
    const report = await fs.exploreCrashes({
      workload() {
        for (const name of "abcdefgh") writeFileSync(fs.resolve(name), name);
      },
      check: () => void readFileSync(fs.resolve("notes")),
      maxStates: 5,
      seed: 7,
    });
    expect(report).toMatchObject({ isComplete: false, findings: [] });
  });

  test("a workload that fails or outlasts the timeout rejects, but not as a bug", async () => {
    await using fs = await withNotes();
    const failing = { ...careful(fs), workload: () => Promise.reject(new Error("failed")) };
    const hanging = { ...careful(fs), workload: never, timeout: 100 };
    for (const exploration of [failing, hanging]) {
      expect(await codeOf(fs.exploreCrashes(exploration))).toMatch(/^MEMFSD_(?!CHECK_FAILED|INTERNAL)/);
    }
  });
});

test("sync makes the tree durable, and dropData keeps a retried fsync from doing so", async () => {
  await using fs = await withNotes();
  writeFileSync(fs.resolve("synced"), "kept");
  await fs.sync();
  await fs.fault({ op: "fsync", errno: "EIO", times: 1, dropData: true });
  writeFileSync(fs.resolve("notes"), "new", { flag: "r+" });
  const fsync = () => Bun.spawnSync(["sync", fs.resolve("notes")]).success;
  expect([fsync(), fsync()]).toEqual([false, true]);
  await fs.powerCut();
  expect(await fs.tree()).toEqual({ notes: "old", synced: "kept" });
});

test("attach gives a mount's methods, and leaves it with its rules", async () => {
  await using shared = await withNotes();
  const fs = await attach(pathToFileURL(shared.path));
  expect([fs.path, await fs.tree()]).toEqual([shared.path, { notes: "old" }]);
  const { id } = await fs.fault({ op: "mkdir", errno: "EROFS" });
  await fs.unmount();
  expect(await shared.faults()).toMatchObject([{ id }]);
  expect(() => mkdirSync(shared.resolve("new"))).toThrow("EROFS");
});

test("files may nest, and resolve stays within the mount", async () => {
  await using fs = await mount({ size: "1M", files: { src: { "main.c": "main", lib: {} } } });
  expect(await fs.tree()).toEqual({ "src/lib": { type: "directory" }, "src/main.c": "main" });
  expect(fs.resolve("src", "lib", "../main.c")).toBe(`${fs.path}/src/main.c`);
  expect(() => fs.resolve("..")).toThrow(expect.objectContaining({ code: "MEMFSD_INVALID" }));
});

test("a file: URL is taken for a path, and in a rule selects that one file", async () => {
  await using fs = await mount({ size: "1M", faults: true, files: { "a*": "1", ab: "2" } });
  await using elsewhere = await mount({ size: "1M" });
  const archive = pathToFileURL(elsewhere.resolve("tree.tar"));
  await fs.export(archive);
  await using copy = await mount({ size: "1M", seed: archive });
  expect(await copy.tree()).toEqual({ "a*": "1", ab: "2" });

  await fs.fault({ op: "open", path: pathToFileURL(fs.resolve("a*")), errno: "EIO" });
  expect(() => readFileSync(fs.resolve("a*"))).toThrow("EIO");
  expect(readFileSync(fs.resolve("ab"), "utf8")).toBe("2");
});

test("exportOnFailure gives the body's result, or exports and throws the body's error", async () => {
  await using fs = await withNotes();
  await using elsewhere = await mount({ size: "1M" });
  const archive = elsewhere.resolve("missing/folder/tree.tar");
  expect(await fs.exportOnFailure(archive, () => 7)).toBe(7);
  expect(existsSync(archive)).toBe(false);
  const failure = new Error("failed");
  expect(await errorOf(fs.exportOnFailure(archive, () => Promise.reject(failure)))).toBe(failure);
  await using kept = await mount({ size: "1M", seed: archive });
  expect(await kept.tree()).toEqual({ notes: "old" });
});

test("MEMFSD_BINARY chooses the daemon", () => {
  const script = `await using fs = await require("memfsd/test").mount({ size: "1M" });
    console.log(require("node:fs").readlinkSync("/proc/" + (await fs.status()).pid + "/exe"));`;
  const env = { ...process.env, MEMFSD_BINARY: BINARY };
  const { stdout, stderr } = Bun.spawnSync([process.execPath, "-e", script], { cwd: CHECKOUT, env, timeout: 30_000 });
  expect(`${stdout}`.trim(), `${stderr}`).toBe(realpathSync(BINARY));
});

describe("the code of an error is", () => {
  test("MEMFSD_INVALID for a wrong argument or option", async () => {
    await using fs = await withNotes();
    expect(await codeOf(mount({ size: "lots" }))).toBe("MEMFSD_INVALID");
    expect(await codeOf(fs.fault({ errno: "ENOSUCHERRNO" }))).toBe("MEMFSD_INVALID");
    expect(await codeOf(fs.exploreCrashes({ ...careful(fs), model: "no-such-model" }))).toBe("MEMFSD_INVALID");
  });

  test("MEMFSD_CANNOT_MOUNT for a seed that cannot be loaded", async () => {
    await using fs = await mount({ size: "1M", files: { "corrupt.tar": "x".repeat(2048) } });
    expect(await codeOf(mount({ size: "1M", seed: fs.resolve("corrupt.tar") }))).toBe("MEMFSD_CANNOT_MOUNT");
  });

  test("MEMFSD_NOT_MOUNTED after unmount, and where attach finds no mount", async () => {
    const fs = await mount({ size: "1M" });
    await fs.unmount();
    expect(await codeOf(fs.status())).toBe("MEMFSD_NOT_MOUNTED");
    expect(await codeOf(attach(import.meta.dir))).toBe("MEMFSD_NOT_MOUNTED");
  });

  test("MEMFSD_DAEMON_GONE once the daemon has been killed", async () => {
    await using fs = await mount({ size: "1M" });
    process.kill((await fs.status()).pid, "SIGKILL");
    expect(await codeOf(fs.status())).toBe("MEMFSD_DAEMON_GONE");
  });

  test("MEMFSD_REFUSED for a missing snapshot, a mount without faults, and too much data to shrink", async () => {
    await using fs = await mount({ size: "1M", files: { large: "x".repeat(64 << 10) } });
    expect(await codeOf(fs.restore("missing"))).toBe("MEMFSD_REFUSED");
    expect(await codeOf(fs.sync())).toBe("MEMFSD_REFUSED");
    expect(await codeOf(fs.resize("4k"))).toBe("MEMFSD_REFUSED");
  });

  test("MEMFSD_TIMED_OUT or MEMFSD_CHECK_FAILED from a crash test, but a workload's own error stays", async () => {
    await using fs = await withNotes();
    const failure = new Error("failed");
    const fail = () => Promise.reject(failure);
    const workload = () => writeFileSync(fs.resolve("new"), "");
    const check = () => fs.tree();
    expect(await codeOf(fs.crashTest({ workload, check: never, timeout: 100 }))).toBe("MEMFSD_TIMED_OUT");
    expect(await codeOf(fs.crashTest({ workload, check: fail }))).toBe("MEMFSD_CHECK_FAILED");
    expect(await errorOf(fs.crashTest({ workload: fail, check }))).toBe(failure);
  });

  test("MEMFSD_NO_VERDICT for a workload that does not repeat its calls", async () => {
    await using fs = await withNotes();
    const names = ["first"];
    const workload = () => {
      for (const name of names.splice(0)) writeFileSync(fs.resolve(name), "text");
    };
    expect(await codeOf(fs.exploreErrors({ ...careful(fs), workload }))).toBe("MEMFSD_NO_VERDICT");
  });
});
