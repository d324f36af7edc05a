import { expect } from "bun:test";
import { readFileSync } from "node:fs";
import { inUserSandbox } from "../../support/cli.ts";
import { needs } from "../../support/requirements.ts";

const page = readFileSync(`${import.meta.dir}/../../../docs/faults.md`, "utf8");
const commands = [...page.matchAll(/^```sh\n(.*?)^```$/gms)].map(([, block]) => block).join("");

needs("root", "fuse", "setpriv", "fusermount3").test("an ordinary user can type the page on faults", async () => {
  const { status, stdout, stderr } = await inUserSandbox(`
    cat > mnt/typed <<'END'\n${commands}END
    cd mnt; user env PATH="$WORK:$PATH" LC_ALL=C bash -ec 'trap "memfsd unmount mnt" EXIT; source ./typed'`);
  expect([status, stderr]).toEqual([0, "cat: mnt/data: Input/output error\n"]);
  expect(stdout).toEndWith("\n1048576\n3\n4\n");
});
