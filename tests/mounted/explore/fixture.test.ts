import { expect, test } from "bun:test";
import * as node from "node:fs";
import { dirname } from "node:path";
import { mount } from "memfsd/test";
import { describeTree, faulty, fsync, rejection } from "../../support/exploring.ts";
import { open } from "../../support/files.ts";
import { needs } from "../../support/requirements.ts";

/** A test of a way to replace `notes`, which must then be old or new, and new once that was promised. */
const saving = (fs, save, options = {}) => ({
  ...options,
  async workload({ mark }) {
    await save(`${fs.path}/notes`, `${fs.path}/notes.tmp`);
    await mark("saved");
  },
  check({ marks }) {
    const text = node.readFileSync(`${fs.path}/notes`, "utf8");
    if (text !== "new" && (text !== "old" || marks.includes("saved")))
      throw new Error(`notes is ${JSON.stringify(text)}`);
  },
});

const publish = (path, draft) => {
  node.renameSync(draft, path);
  fsync(dirname(path));
};

const carefully = (path, draft) => {
  node.writeFileSync(draft, "new");
  fsync(draft);
  publish(path, draft);
};

const hastily = (path, draft) => {
  node.writeFileSync(draft, "new");
  publish(path, draft);
};

const ignoring = (call) => Promise.try(call).catch(() => {});

needs("fuse").describe("exploreCrashes", () => {
  test("names a missing fsync, and replays its state", async () => {
    await using fs = await faulty({ notes: "old" });
    const { message, findings, report } = await rejection(fs.exploreCrashes(saving(fs, hastily)));
    expect(message.split("\n").slice(0, 8)).toEqual([
      `1 bug in ${report.states} states.`,
      "",
      `${'notes is ""'.padEnd(55)}on linux and posix; replay with fs.replay("${findings[0].id}")`,
      expect.stringMatching(/^ {2}kept {3}create notes.tmp +\S*bun/),
      "  LOST   write  notes.tmp 3@0",
      "  kept   rename notes.tmp -> notes",
      "  ------ crash",
      "  The rename can reach the disk before the data. Call fsync on notes.tmp before renaming it.",
    ]);
    expect(message).toContain("syncfs(2)");
    expect(await fs.tree()).toEqual({ notes: "old" });

    node.writeFileSync(`${fs.path}/later`, "");
    await fs.replay(findings[0].id);
    expect(await fs.tree()).toEqual({ notes: "" });
    await fs.exploreCrashes({ workload: () => node.mkdirSync(`${fs.path}/new`), check: () => fs.tree() });
    await expect(fs.replay(findings[0].id)).rejects.toThrow("has no finding");
  });

  test.each([
    [
      "in place",
      (path) => [node.truncateSync(path), node.appendFileSync(path, "new"), fsync(path)],
      ["write a new file"],
    ],
    [
      "with no fsync of the directory",
      (path, draft) => [node.writeFileSync(draft, "new", { flush: true }), node.renameSync(draft, path)],
      ["top directory before reporting"],
    ],
    [
      "with no fsync",
      (path, draft) => [node.writeFileSync(draft, "new"), node.renameSync(draft, path)],
      ["before renaming", "top directory"],
    ],
    ["after an unlink", (path, draft) => [node.unlinkSync(path), carefully(path, draft)], ["remove nothing first"]],
  ])("gives one finding for each cause of a save %s", async (_, save, remedies) => {
    await using fs = await faulty({ notes: "old" });
    const { findings } = await rejection(fs.exploreCrashes(saving(fs, save)));
    expect(findings.map(({ remedy }) => remedy)).toEqual(remedies.map((text) => expect.stringContaining(text)));
  });

  test.each(["linux", "posix"])("clears a careful save under %s, and checks no state twice", async (model) => {
    await using fs = await faulty({ notes: "old" });
    const { workload, check } = saving(fs, carefully);
    const runs = [];
    const seen = [];
    const report = await fs.exploreCrashes({
      model,
      workload: (tools) => runs.push(1) && workload(tools),
      check: (state) => seen.push(`${describeTree(fs.path)} ${state.marks}`) && check(state),
    });
    expect(report).toMatchObject({ model, isComplete: true, findings: [], states: new Set(seen).size });
    expect([runs.length, seen.length]).toEqual([1, report.states]);
  });

  test("shrinks a finding to the one loss that matters, and reports a loop once", async () => {
    await using fs = await faulty();
    const { findings } = await rejection(
      fs.exploreCrashes({
        async workload({ mark }) {
          for (const number of [1, 2, 3]) {
            for (const name of ["noise", `item-${number}`]) node.appendFileSync(`${fs.path}/${name}`, "x");
            fsync(fs.path);
            await mark(`item-${number}`);
          }
        },
        check({ marks }) {
          for (const name of marks) expect(node.readFileSync(`${fs.path}/${name}`, "utf8")).toBe("x");
        },
      }),
    );
    expect(findings).toHaveLength(1);
    expect(findings[0].calls.filter(({ fate }) => /lost/.test(fate))).toMatchObject([{ op: "write", path: "item-1" }]);
  });

  test("loses no store through a mapping", async () => {
    await using fs = await faulty({ notes: "old" });
    const seen = [];
    const { notes } = await fs.exploreCrashes({
      workload: () => Bun.mmap(`${fs.path}/notes`).set(Buffer.from("new")),
      check: () => seen.push(describeTree(fs.path)),
    });
    expect(seen.sort()).toEqual(["notes=new", "notes=old"]);
    expect(notes).toEqual([]);
    expect(await fs.tree()).toEqual({ notes: "old" });
  });

  test("lets no descriptor of the workload change a state", async () => {
    await using fs = await faulty({ notes: "old" });
    using stack = new DisposableStack();
    let fd = -1;
    await fs.exploreCrashes({
      workload() {
        ({ fd } = stack.use(open(`${fs.path}/notes`)));
        node.writeSync(fd, "new");
      },
      check() {
        expect(() => node.writeSync(fd, "late")).toThrow("ESTALE");
        expect(node.readFileSync(`${fs.path}/notes`, "utf8")).toBeOneOf(["old", "new"]);
      },
    });
  });

  test("samples by a seed past the limit, and says so", async () => {
    await using fs = await faulty();
    const sample = async (seed) => {
      const seen = [];
      const report = await fs.exploreCrashes({
        seed,
        maxStates: 30,
        workload: () => Array.from({ length: 20 }, (_, index) => node.writeFileSync(`${fs.path}/${index}`, "x")),
        check: () => seen.push(describeTree(fs.path)),
      });
      expect(report).toMatchObject({ isComplete: false, notes: [expect.stringContaining("not complete")] });
      expect(seen.length).toBeWithin(20, 31);
      return seen;
    };
    const first = await sample(1);
    expect(await sample(1)).toEqual(first);
    expect(await sample(2)).not.toEqual(first);
  });

  test("refuses what it cannot judge, and leaves the tree", async () => {
    await using fs = await faulty({ notes: "old" }, { snapshotSize: "1M" });
    const workload = () => node.writeFileSync(`${fs.path}/notes`, "new");
    const check = () => {};
    const never = () => new Promise(() => {});
    const isNew = () => expect(node.readFileSync(`${fs.path}/notes`, "utf8")).toBe("new");
    for (const [test, reason, code = "MEMFSD_NO_VERDICT"] of [
      [
        { workload, check: () => Promise.reject(new Error("no such table")) },
        /already fails after.*\n {2}no such table/,
      ],
      [{ workload, check: isNew }, /already fails before the workload/],
      [{ workload: () => [workload(), node.rmSync("/no/such")], check }, /workload fails with no crash.*\n.*ENOENT/],
      [{ workload: never, check, timeout: 50 }, /workload timed out/],
      [{ workload, check: never, timeout: 500 }, /check timed out/],
      [{ workload: () => Array.from({ length: 1100 }, workload), check }, /outgrown.*1 MiB/],
      [{ workload: () => fs.powerCut(), check }, /is being explored/],
      [{ workload: () => fs.exploreErrors({ workload, check }), check }, /is being explored/],
      [{ workload, check, model: "ext4" }, /invalid model "ext4"/, "MEMFSD_INVALID"],
      [{ workload, check, maxStates: 0 }, /invalid maxStates/, "MEMFSD_INVALID"],
      [{ workload, check, modle: "posix" }, /unknown option: modle/, "MEMFSD_INVALID"],
      [{ check }, /needs the function/, "MEMFSD_INVALID"],
    ]) {
      const error = await rejection(fs.exploreCrashes(test));
      expect(error.message).toMatch(reason);
      expect(error.code).toBe(code);
      expect(error.findings).toBeUndefined();
      expect(await fs.tree()).toEqual({ notes: "old" });
    }
    expect((await fs.status()).snapshots.bytes.used).toBe(0);
    await using plain = await mount({ size: "1M" });
    await expect(plain.exploreCrashes({ workload, check })).rejects.toThrow("without `faults`");
  });
});

needs("fuse").describe("exploreErrors", () => {
  /** Writes a draft with `write`, syncs it with `sync`, closes it with `close`, and publishes it. */
  const saveWith =
    ({ write = node.writeFileSync, sync = node.fsyncSync, close = node.closeSync }) =>
    async (path, draft) => {
      const fd = node.openSync(draft, "w");
      try {
        await write(fd, "new");
        await sync(fd);
      } finally {
        await close(fd);
      }
      fsync(draft);
      publish(path, draft);
    };
  const retrying = (times, call) => (fd, text) =>
    Promise.try(call, fd, text).catch(() => times > 0 && retrying(times - 1, call)(fd, text));

  test.each([
    [
      "ignores a failed write",
      { write: (fd, text) => ignoring(() => node.writeFileSync(fd, text)) },
      "check its result",
    ],
    [
      "gives up only after retries",
      { write: retrying(2, (fd, text) => node.writeSync(fd, text, 0) === 3 || node.rmSync("/no")) },
      "write",
    ],
    ["ignores a short write", { write: (fd, text) => node.writeSync(fd, text) }, "can be short"],
    ["retries a failed fsync", { sync: retrying(1, (fd) => node.fsyncSync(fd)) }, "a retry saves nothing"],
  ])("catches a save that %s", async (_, parts, remedy) => {
    await using fs = await faulty({ notes: "old" });
    const { findings } = await rejection(fs.exploreErrors(saving(fs, saveWith(parts))));
    expect(findings[0]).toMatchObject({ remedy: expect.stringContaining(remedy), models: ["linux", "posix"] });
    expect(await fs.tree()).toEqual({ notes: "old" });
  });

  test("lets a failed close lose data only under posix", async () => {
    await using fs = await faulty({ notes: "old" });
    const save = saveWith({ sync() {}, close: (fd) => ignoring(() => node.closeSync(fd)) });
    await fs.exploreErrors(saving(fs, save));
    const { findings } = await rejection(fs.exploreErrors(saving(fs, save, { model: "posix" })));
    expect(findings).toMatchObject([{ models: ["posix"], isAfterCrash: true }]);
  });

  test("clears a careful save", async () => {
    await using fs = await faulty({ notes: "old" });
    expect(await fs.exploreErrors(saving(fs, saveWith({}), { model: "posix" }))).toMatchObject({ isComplete: true });
  });

  test("reports a workload that does not repeat itself, and one that never gives up", async () => {
    await using fs = await faulty();
    let runs = 0;
    const fickle = () => (runs++ === 0 ? node.mkdirSync(`${fs.path}/a`) : node.writeFileSync(`${fs.path}/a`, ""));
    await expect(fs.exploreErrors({ workload: fickle, check() {} })).rejects.toThrow("does not repeat its calls");

    const stubborn = async () => {
      while (!node.existsSync(`${fs.path}/a`)) await ignoring(() => node.mkdirSync(`${fs.path}/a`));
    };
    await expect(fs.exploreErrors({ workload: stubborn, check() {}, timeout: 500 })).rejects.toThrow(
      /timed out.*mkdir of a gave EIO from then on/,
    );
  });
});
