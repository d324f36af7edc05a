/** A pass needs evidence: something that could be lost, and a check that could have noticed. */
import { expect, test } from "bun:test";
import * as node from "node:fs";
import { scratchDirectory } from "../../support/cli.ts";
import { exploreScripts, faulty, rejection } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";
import { setXattr } from "../../support/xattrs.ts";

const HASTY_SAVE = "echo new > tmp && mv tmp notes";

/** Keeps its value in memory, and writes it to `notes` in place. It does what the FIFO `asks` says. */
const SERVER = `value=old
while read -r request < "$0/asks"; do
  if [ "$request" = set ]; then value=new; echo new > "$1/notes"; fi
  echo $value > "$0/answers"
done`;

needs("fuse").describe("there is no verdict", () => {
  test.each(["true", "cat notes", "sync notes"])("on crashes if the workload is only `%s`", async (workload) => {
    await using fs = await faulty({ notes: "old" });
    const { status, problem } = await exploreScripts("crashes", fs, workload, "cat notes");
    expect([status, problem]).toEqual([2, expect.stringContaining("changed nothing")]);
  });

  test("on errors if no call could fail", async () => {
    await using fs = await faulty({ notes: "old" });
    const { status, problem } = await exploreScripts("errors", fs, "true", "cat notes");
    expect([status, problem]).toEqual([2, expect.stringContaining("no call")]);
  });

  test("if the check never looks at the mount", async () => {
    await using fs = await faulty({ notes: "old" });
    const { status, problem } = await exploreScripts("crashes", fs, HASTY_SAVE, "true");
    expect([status, problem]).toEqual([2, expect.stringContaining("never looked")]);
    const workload = () => node.writeFileSync(`${fs.path}/notes`, "new");
    expect(await rejection(fs.exploreCrashes({ workload, check() {} }))).toMatchObject({ code: "MEMFSD_NO_VERDICT" });
  });

  test("if the check asks a server that was not restarted, though it lists the mount", async () => {
    await using fs = await faulty({ notes: "old" });
    using outside = scratchDirectory();
    await Bun.$`mkfifo asks answers`.cwd(outside.path);
    await using _server = Bun.spawn(["sh", "-c", SERVER, outside.path, fs.path]);
    const ask = (request) => `echo ${request} > ${outside.path}/asks; cat ${outside.path}/answers`;
    const { status, problem } = await exploreScripts("crashes", fs, ask("set"), `ls; ${ask("get")}`);
    expect([status, problem]).toEqual([2, expect.stringContaining("which was not restarted")]);
  });

  test("if extended attributes make the record outgrow its memory", async () => {
    await using fs = await faulty({ notes: "old" }, { snapshotSize: "1M" });
    const workload = () => {
      for (let round = 0; round < 100; round++) setXattr(`${fs.path}/notes`, "user.a", String(round).padEnd(60_000));
    };
    const { message } = await rejection(fs.exploreCrashes({ workload, check: () => node.readdirSync(fs.path) }));
    expect(message).toContain("outgrown");
  });
});

needs("fuse").describe("a check that returns false", () => {
  const explore = (fs, check) => {
    const notes = `${fs.path}/notes`;
    return fs.exploreCrashes({
      workload: () => Bun.$`sh -c 'printf new > notes'`.cwd(fs.path),
      check: () => check(node.readFileSync(notes, "utf8")),
    });
  };

  test("has failed, if it returns true before and after the workload", async () => {
    await using fs = await faulty({ notes: "old" });
    const { findings } = await rejection(explore(fs, (text) => text === "old" || text === "new"));
    expect(findings[0].output).toBe("The check returned false.");
  });

  test("has passed otherwise, as one with && does", async () => {
    await using fs = await faulty({ notes: "old" });
    const { findings } = await explore(fs, (text) => text === "new" && expect(text).toHaveLength(3));
    expect(findings).toEqual([]);
  });
});

needs("fuse", "fallocate").test("what fallocate reserved is in the states, and still there afterwards", async () => {
  await using fs = await faulty({ log: "a" });
  await Bun.$`fallocate --keep-size --length 1M log`.cwd(fs.path);
  const workload = "echo b >> log && fallocate --length 1M new && sync new && echo saved";
  const check = "[ $(stat -c %b log) = 2048 ] && { ! grep -q saved || [ $(stat -c %b new) = 2048 ]; }";
  expect(await exploreScripts("crashes", fs, workload, check)).toMatchObject({ status: 0 });
  expect(node.statSync(`${fs.path}/log`).blocks).toBe(2048);
});
