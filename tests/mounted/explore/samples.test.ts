/** A search that cannot try everything finds what is unlike the rest, and does not leave its user waiting blind. */
import { expect, test } from "bun:test";
import * as node from "node:fs";
import { runCommand, scratchDirectory } from "../../support/cli.ts";
import { exploreScripts, faulty, rejection } from "../../support/exploring.ts";
import { BINARY, until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

needs("fuse", "sqlite3").test("a sample of 100 states finds one weak transaction among 200", async () => {
  await using fs = await faulty({}, { snapshotSize: "128M" });
  using outside = scratchDirectory();
  await runCommand(["sqlite3", `${fs.path}/db`, "create table t(x); create index i on t(x)"]);
  const insert = (number) =>
    `pragma synchronous=${number === 137 ? "off" : "extra"}; insert into t values(randomblob(3000));`;
  await Bun.write(`${outside.path}/sql`, Array.from({ length: 200 }, (_, number) => insert(number)).join("\n"));
  const check = `[ "$(sqlite3 db 'pragma integrity_check')" = ok ]`;
  const report = await exploreScripts("crashes", fs, `sqlite3 db < ${outside.path}/sql`, check, "--max-states", "100");
  expect(report).toMatchObject({ status: 1, isComplete: false });
});

needs("fuse").describe("a sample", () => {
  test("says how many of the shapes it covered", async () => {
    await using fs = await faulty({ log: "" });
    const workload = "dd if=/dev/zero of=log bs=100 count=200 oflag=dsync";
    const few = await exploreScripts("crashes", fs, workload, "cat log", "--max-states", "2");
    expect(few.shapes.covered).toBeLessThan(few.shapes.total);
    const { shapes, notes, states } = await exploreScripts("crashes", fs, workload, "cat log", "--max-states", "30");
    expect([states, shapes.covered]).toEqual([30, shapes.total]);
    expect(notes[0]).toContain(`covered ${shapes.total} of ${shapes.total} shapes`);
  });

  test("of errors finds the one call among 200 whose result is ignored", async () => {
    await using fs = await faulty({ log: "", index: "" });
    const append = (name) => node.appendFileSync(`${fs.path}/${name}`, "x");
    const { findings } = await rejection(
      fs.exploreErrors({
        maxStates: 120,
        async workload({ mark }) {
          for (let number = 0; number < 200; number++) {
            if (number === 137) await Promise.try(append, "index").catch(() => {});
            else append("log");
          }
          await fs.sync();
          await mark("saved");
        },
        check: ({ marks }) => marks.length === 0 || node.readFileSync(`${fs.path}/index`, "utf8") === "x",
      }),
    );
    expect(findings[0].remedy).toContain("of index can fail");
  });
});

needs("fuse").describe("a search that is interrupted", () => {
  /** The bug is found at once. Then the check waits for ever, in a state with the third file. */
  const exploreUntilStuck = async (start, ...flags) => {
    await using fs = await faulty({ notes: "old" });
    using outside = scratchDirectory();
    const workload = "echo new > tmp && mv tmp notes && echo saved && sync notes . && echo a > a && echo b > b";
    const isStuck = "[ -e a ] && [ ! -s a ] && [ -s b ]";
    const check = `test -s notes || exit; if ${isStuck}; then touch ${outside.path}/stuck; sleep 100; fi`;
    const running = start([BINARY, "explore", "crashes", fs.path, "--workload", workload, "--check", check, ...flags]);
    await until("the check is stuck", () => node.existsSync(`${outside.path}/stuck`));
    const result = await running.interrupt();
    expect(await fs.tree()).toEqual({ notes: "old" });
    return result;
  };

  test("prints the report so far, marked as not complete", async () => {
    const start = (command) => {
      const child = Bun.spawn(command, { stdout: "pipe" });
      return {
        interrupt() {
          child.kill("SIGINT");
          return Promise.all([child.exited, child.stdout.json()]);
        },
      };
    };
    const [status, report] = await exploreUntilStuck(start, "--json");
    expect(status).toBeGreaterThan(2);
    expect(report).toMatchObject({
      isComplete: false,
      findings: [{}],
      notes: [expect.stringContaining("interrupted")],
    });
  });

  test("has shown its finding on a terminal by then, and does not show it twice", async () => {
    const pieces = [];
    const screen = () => Buffer.concat(pieces).toString();
    const start = (command) => {
      const child = Bun.spawn(command, { terminal: { data: (_, bytes) => pieces.push(Buffer.from(bytes)) } });
      return {
        async interrupt() {
          await until("the finding is shown", () => screen().includes("before renaming it"));
          child.kill("SIGINT");
          await child.exited;
          await until("the report is shown", () => screen().includes("interrupted"));
          child.terminal.close();
        },
      };
    };
    await exploreUntilStuck(start);
    expect(screen().match(/before renaming it|1 bug in/g)).toEqual(["before renaming it", "1 bug in"]);
  });
});
