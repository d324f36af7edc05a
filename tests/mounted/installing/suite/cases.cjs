/** One suite for every runner. Each of the other files here loads the package in its own way and calls this. */
const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const { mkdtempSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } = require("node:fs");
const { tmpdir } = require("node:os");
const { join } = require("node:path");

module.exports = (test, { attach, canMount, mount }) => {
  const mounted = (name, options, body) =>
    test(name, async () => {
      const fs = await mount({ size: "4M", ...options });
      try {
        await body(fs);
      } finally {
        await fs.unmount();
      }
    });

  test("can mount", () => assert.equal(canMount(), true));

  // This is what TypeScript makes of `await using`.
  mounted("is disposed of by the symbol", {}, async (fs) => {
    assert.equal(typeof Symbol.asyncDispose, "symbol");
    await fs[Symbol.asyncDispose]();
    await assert.rejects(fs.status(), { code: "MEMFSD_NOT_MOUNTED" });
  });

  mounted(
    "seeds from files, and from an export",
    { files: { "a/b": "text", c: new Uint8Array([0, 255]) } },
    async (fs) => {
      assert.equal(execFileSync("cat", [`${fs.path}/a/b`], { encoding: "utf8" }), "text");
      const directory = mkdtempSync(join(tmpdir(), "memfsd-suite-"));
      await fs.export(`${directory}/tree.tar`);
      const copy = await mount({ seed: `${directory}/tree.tar` });
      rmSync(directory, { recursive: true });
      assert.deepEqual(await copy.tree(), { "a/b": "text", c: new Uint8Array([0, 255]) });
      await copy.unmount();
    },
  );

  mounted("restores, also through an attached handle", { files: { notes: "old" } }, async (fs) => {
    await fs.snapshot("clean");
    writeFileSync(`${fs.path}/notes`, "new");
    await (await attach(fs.path)).restore("clean");
    assert.equal(readFileSync(`${fs.path}/notes`, "utf8"), "old");
    await assert.rejects(fs.restore("missing"), (error) => error instanceof Error && /^MEMFSD_/.test(error.code));
  });

  mounted("fails a call, and cuts the power", { faults: true }, async (fs) => {
    const rule = await fs.fault({ op: "write", path: "bad", errno: "EIO" });
    assert.throws(() => writeFileSync(`${fs.path}/bad`, "x"), { code: "EIO" });
    assert.equal(await rule.fired(), 1);
    await fs.powerCut();
    assert.deepEqual(await fs.tree(), {});
  });

  mounted("has a bad sector, and a slow disk", { faults: true, files: { a: "x".repeat(8192), b: "" } }, async (fs) => {
    await fs.fault({ op: "read", offset: "4K", length: 512, errno: "EIO" });
    assert.throws(() => readFileSync(`${fs.path}/a`), { code: "EIO" });
    await fs.fault({ op: "lookup", path: "b", errno: "ELOOP", times: 1 });
    assert.throws(() => statSync(`${fs.path}/b`), { code: "ELOOP" });
    await fs.fault({ op: "access", path: "b", errno: "EACCES" });
    assert.throws(() => execFileSync("test", ["-r", `${fs.path}/b`]), { status: 1 });
    const speed = { op: ["write"], latency: [1, 2], bandwidth: "4M", iops: 1000 };
    const slow = await fs.fault(speed);
    writeFileSync(`${fs.path}/b`, "x");
    assert.equal(await slow.fired(), 1);
    assert.deepEqual((await fs.faults()).at(-1).rule, speed);
  });

  mounted("judges by a dump, and by the files", { faults: true, files: { notes: "old" } }, async (fs) => {
    const [notes, draft] = [`${fs.path}/notes`, `${fs.path}/draft`];
    const dump = () => ({ names: readdirSync(fs.path) });
    const moveTwice = () => {
      renameSync(notes, draft);
      renameSync(draft, `${fs.path}/last`);
    };
    const replace = () => {
      writeFileSync(draft, "new");
      renameSync(draft, notes);
    };
    const outcomeOf = (test) =>
      fs.exploreCrashes(test).then(
        () => "passes",
        ({ code }) => code,
      );
    assert.equal(await outcomeOf({ workload: moveTwice, dump }), "passes");
    assert.equal(await outcomeOf({ workload: moveTwice, dump, atomic: true }), "MEMFSD_CHECK_FAILED");
    assert.equal(await outcomeOf({ workload: moveTwice, dump, durable: true }), "MEMFSD_CHECK_FAILED");
    assert.equal(await outcomeOf({ workload: replace }), "MEMFSD_CHECK_FAILED");
    assert.equal(await outcomeOf({ workload: replace, ignore: "notes" }), "MEMFSD_NO_VERDICT");
  });

  mounted("finds a missing fsync, and an unsafe overwrite", { faults: true, files: { notes: "old" } }, async (fs) => {
    const [notes, draft] = [`${fs.path}/notes`, `${fs.path}/draft`];
    const check = () => assert.match(readFileSync(notes, "utf8"), /^(old|new)$/);
    const saving = (flush) => () => {
      writeFileSync(draft, "new");
      if (flush) execFileSync("sync", [draft], { stdio: "ignore" });
      renameSync(draft, notes);
    };
    await assert.rejects(fs.exploreCrashes({ workload: saving(false), check }), /Call fsync on draft/);
    assert.equal((await fs.exploreCrashes({ workload: saving(true), check })).isComplete, true);
    const overwrite = () => writeFileSync(notes, "new");
    await assert.rejects(fs.exploreErrors({ workload: overwrite, check }), ({ findings }) => findings.length > 0);
  });
};
