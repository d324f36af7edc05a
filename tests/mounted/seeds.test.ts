import { expect } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { acl, directory, entry, member, tarOf } from "../samples/archives.ts";
import { runCommand, scratchDirectory } from "../support/cli.ts";
import { BINARY } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";

const { test } = needs("root", "fuse", "xz", "getfacl");

/** Runs a script beside `seed.tar` and the empty directory `m`. */
const beside = async (archive, script) => {
  using scratch = scratchDirectory();
  writeFileSync(join(scratch.path, "seed.tar"), archive);
  const prelude = `export MEMFSD='${BINARY}'; mkdir m`;
  return await runCommand(["bash", "-ec", `${prelude}\n${script}`], { cwd: scratch.path });
};

for (const source of ["seed.tar", "tree"]) {
  test(`strangers to a user namespace give way, from ${source}`, async () => {
    const xattrs = new Map([["system.posix_acl_access", acl([1, 7], [2, 4, 9], [4, 5], [16, 5], [32, 5])]]);
    const owner = { uid: 2000, gid: 2000 };
    const { stdout, stderr, status } = await beside(
      tarOf(directory("", owner), entry("f", 0o106755, { ...owner, xattrs })),
      `mkdir tree; tar --acls -C tree -xpf seed.tar
      unshare -Urm sh -ec '"$MEMFSD" m --size 1M --seed ${source} --daemon; trap "umount m" EXIT
        stat -c "%u:%g %a" m m/f; getfacl -cn m/f; echo b >> m/f; rm m/f'`,
    );
    expect(stdout).toBe("0:0 755\n0:0 754\nuser::rwx\ngroup::r--\nmask::r-x\nother::r--\n\n");
    expect(stderr).toMatch(/cannot exist in this user namespace.*\n.*the ACL of "f" names a user/);
    expect(status).toBe(0);
  });
}

test("xz seeds from stdin, and a warning outlives --daemon", async () => {
  const script = `xz < seed.tar | "$MEMFSD" m --size 1M --seed - --daemon; trap "umount m" EXIT; cat m/file`;
  const stderr = expect.stringContaining("no end blocks");
  expect(await beside(member({}, "pear"), script)).toEqual({ status: 0, stdout: "pear", stderr });
});

test("a daemon goes on when its log has no reader left", async () => {
  const script = `"$MEMFSD" m --size 1M --seed seed.tar --daemon; trap "umount m" EXIT
    ! head -c 2M /dev/zero 2>/dev/null > m/full; cat m/file`;
  expect(await beside(member({}, "pear"), script)).toMatchObject({ status: 0, stdout: "pear" });
});

test("a missing program is named, and nothing is mounted", async () => {
  const script = `xz seed.tar; PATH=/nonexistent "$MEMFSD" m --size 1M --seed seed.tar.xz --daemon || ls m`;
  const stderr = expect.stringContaining("the program xz is not installed");
  expect(await beside(member({}), script)).toEqual({ status: 0, stdout: "", stderr });
});

test("the fixture shows a seed's warning", async () => {
  const fixture = JSON.stringify(join(import.meta.dir, "../../src/fixture/index.ts"));
  const program = `const { mount } = await import(${fixture}); await using m = await mount({ seed: "seed.tar" });`;
  const result = await beside(member({}), `'${process.execPath}' -e '${program}'`);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringContaining("no end blocks") });
});
