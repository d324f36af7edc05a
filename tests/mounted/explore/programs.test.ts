/** Programs whose behaviour in a crash is known. */
import { Database } from "bun:sqlite";
import { expect } from "bun:test";
import { readFileSync } from "node:fs";
import writeFileAtomic from "write-file-atomic";
import { run } from "../../support/commands.ts";
import { faulty, rejection } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";

needs("fuse", "git").test("git commit can leave a corrupt repository", async () => {
  await using fs = await faulty({ notes: "old" });
  // Fixed dates give fixed hashes, and so the same directories in each run.
  const dates = { GIT_AUTHOR_DATE: "2020-01-01T00:00:00Z", GIT_COMMITTER_DATE: "2020-01-01T00:00:00Z" };
  const env = { PATH: process.env.PATH, GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1", ...dates };
  const git = (line) =>
    run(["git", "-c", "user.name=test", "-c", "user.email=test@example.com", ...line.split(" ")], {
      cwd: fs.path,
      env,
    });
  for (const line of ["init --template= -b main", "add notes", "commit -m first"]) git(line);
  await Bun.write(`${fs.path}/notes`, "new");
  git("add notes");
  const { findings } = await rejection(
    fs.exploreCrashes({
      // A sample keeps the test quick. So do the settings, which spare git further processes.
      maxStates: 50,
      workload: () => git("-c maintenance.auto=false commit -m second"),
      check: () => git("-c core.commitGraph=false -c core.multiPackIndex=false fsck --no-reflogs"),
    }),
  );
  expect(findings[0].output).toContain("corrupt");
  expect(findings[0].remedy).toMatch(/Call fsync on \.git\/objects\/.* before linking it/);
  for (const { remedy } of findings.slice(1)) {
    expect(remedy).toMatch(/Call fsync on \.git\/(index|refs\/heads\/main)\.lock before renaming it/);
  }
});

needs("fuse").test(
  "write-file-atomic survives crashes, but installs a truncated file after a short write",
  async () => {
    await using fs = await faulty({ notes: "old text" });
    const saving = {
      workload: () => writeFileAtomic(`${fs.path}/notes`, "new text"),
      check: () => expect(readFileSync(`${fs.path}/notes`, "utf8")).toBeOneOf(["old text", "new text"]),
    };
    expect(await fs.exploreCrashes(saving)).toMatchObject({ isComplete: true });
    const { findings } = await rejection(fs.exploreErrors(saving));
    expect(findings).toMatchObject([
      {
        output: expect.stringContaining('"new "'),
        remedy: expect.stringContaining("can be short"),
        isAfterCrash: false,
      },
    ]);
  },
);

needs("fuse").test("SQLite in WAL mode loses no commit with synchronous=FULL, but does with NORMAL", async () => {
  await using fs = await faulty();
  const open = () => new Database(`${fs.path}/db`);
  {
    using db = open();
    db.run("PRAGMA journal_mode=WAL; CREATE TABLE items (id INTEGER PRIMARY KEY)");
  }
  const inserting = (synchronous) => ({
    async workload({ mark }) {
      using db = open();
      db.run(`PRAGMA synchronous=${synchronous}`);
      for (const id of [1, 2]) {
        db.run(`INSERT INTO items VALUES (${id})`);
        await mark(`${id}`);
      }
    },
    check({ marks }) {
      using db = open();
      expect(db.query("PRAGMA integrity_check").values()).toEqual([["ok"]]);
      expect(db.query("SELECT id FROM items").all().length - marks.length).toBeOneOf([0, 1]);
    },
  });
  const report = await fs.exploreCrashes(inserting("FULL"));
  expect(report).toMatchObject({ isComplete: true });
  const { findings } = await rejection(fs.exploreCrashes(inserting("NORMAL")));
  expect(findings).toMatchObject([{ remedy: expect.stringContaining("fsync on db-wal before reporting success") }]);
});
