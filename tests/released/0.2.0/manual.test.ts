/** The examples that the manual of 0.2.0 added or changed. Each file in `manual/0.2.0/` is one block, as it was written. */
import { expect } from "bun:test";
import { needs } from "../../support/requirements.ts";
import { shell, withShell } from "../shell.ts";

const EXAMPLES = `${import.meta.dir}/../manual/0.2.0`;

for (const name of [...new Bun.Glob("*.ts").scanSync(EXAMPLES)].sort()) {
  needs("fuse", "git").describe(`the example ${name} of 0.2.0`, () => void require(`${EXAMPLES}/${name}`));
}

withShell("ps").test("the shell examples of 0.2.0 run", async () => {
  // They use a path of the whole machine, which is moved into the working directory.
  const [explored, notes, synced, status, ...processes] = await shell(`mkdir scratch
    example() { sed "s# /scratch# $WORK/scratch#g" "$HERE/manual/0.2.0/$1.sh"; }
    status sh -ec "$(example exploring)"; cat scratch/notes
    sh -ec "$(example faults)" >&2; errno sync scratch/notes
    memfsd status scratch --json
    sh -ec "$(example troubleshooting)"`);
  expect([explored, notes, synced]).toEqual(["1", "old", "Input/output error"]);
  expect(processes.map((line) => Number.parseInt(line, 10))).toContain(JSON.parse(status).pid);
});
