/** The shell examples on exploring run as typed, by an ordinary user, and print what the page shows. */
import { expect, test } from "bun:test";
import { blocksOf, patternOf, readPage, typeAsUser } from "../../support/manual.ts";
import { needs } from "../../support/requirements.ts";

/** Each script, with the heading above it and the output below it. */
const EXAMPLES = readPage("docs/exploring.md")
  .split(/^(?=#+ [A-Z])/m)
  .flatMap((section) => {
    const [script] = blocksOf(section, "sh");
    const [shown] = blocksOf(section, "text");
    return script === undefined ? [] : [[section.split("\n")[0], script, shown]];
  });

const TOOLS = ["fusermount3", "setpriv", "node", "sqlite3", "pg_createcluster"];

needs("root", "fuse", ...TOOLS).describe("the example in", () => {
  test.each(EXAMPLES)("%s", async (_, script, shown) => {
    // A finding is a failure to the shell.
    const { stdout, stderr } = await typeAsUser(`set +e\n${script}`);
    expect(stdout + stderr).toMatch(patternOf(shown));
  });
});
