/** The shell examples on exploring run as typed, by an ordinary user, and print what the page shows. */
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { inUserSandbox } from "../../support/cli.ts";
import { needs, which } from "../../support/requirements.ts";

const read = (page) => readFileSync(`${import.meta.dir}/../../../${page}`, "utf8");

/** Each script, with the heading above it and the output below it. */
const EXAMPLES = read("docs/exploring.md")
  .split(/^(?=#+ [A-Z])/m)
  .flatMap((section) => {
    const [, script] = /^```sh\n(.*?)^```$/ms.exec(section) ?? [];
    const [, shown] = /^```text\n(.*?)^```$/ms.exec(section) ?? [];
    return script === undefined ? [] : [[section.split("\n")[0], script, shown]];
  });

const [, session] = /^```console\n(.*?)^```$/ms.exec(read("README.md"));
const typed = session.match(/(?<=^\$ ).*/gm).join("\n");
const README_EXAMPLE = ["README.md", typed.replace("npx ", ""), session.replace(/^\$ .*\n/gm, "")];

/** The lines that are shown must come in that order. `…` stands for any text, and a run of spaces for any other. */
const patternOf = (shown) => {
  const lines = shown.split("\n").filter((line) => !["", "…"].includes(line.trim()));
  const patterns = lines.map((line) => line.split("…").map(RegExp.escape).join(".*"));
  return new RegExp(patterns.map((pattern) => pattern.replace(/(\\x20)+/g, " +")).join("[^]*"));
};

const runAsUser = (script) =>
  inUserSandbox(`
    mount -o remount,size=256M "$WORK"
    mount -o remount,size=64M /dev/shm
    mkdir bin && ln -s "$MEMFSD" bin/memfsd
    touch bin/node && mount --bind ${which("node")} bin/node
    # PostgreSQL wants its user to have a name.
    echo user:x:1000:1000::/:/bin/sh | cat - /etc/passwd > passwd && mount --bind passwd /etc/passwd
    cat > example <<'END OF EXAMPLE'\n${script}\nEND OF EXAMPLE
    cd mnt
    user env -i PATH="$WORK/bin:/usr/bin:/bin" sh ../example 2>&1`);

const TOOLS = ["fusermount3", "setpriv", "node", "sqlite3", "pg_createcluster"];

needs("root", "fuse", ...TOOLS).describe("the example in", () => {
  test.each([README_EXAMPLE, ...EXAMPLES])("%s", async (_, script, shown) => {
    const { stdout, stderr } = await runAsUser(script);
    expect(stdout + stderr).toMatch(patternOf(shown));
  });
});
