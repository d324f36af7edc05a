/** The arguments that memfsd reads itself, without Effect's command-line parser. */
import { describe, expect, test } from "bun:test";
import { isCommandLine } from "../../src/cli/command-names.ts";
import { runCommand, scratchDirectory } from "../support/cli.ts";

test("a first argument is a command only if the whole of it is one", () => {
  const commands = ["status", "-h", "-v", "--help", "--version", "--completions", "--completions=bash"];
  const others = ["./status", "status2", "dir-v", "--helper", "--size", ""];
  expect([...commands, ...others].filter((first) => isCommandLine([first]))).toEqual(commands);
});

describe("the helper of mount(8)", () => {
  const MAIN = Bun.resolveSync("../../src/main.ts", import.meta.dir);

  // With -f it checks its arguments and mounts nothing.
  test.each([
    [["size=1M,auto,noauto,nofail,_netdev,user,users,nouser,owner,group,comment=a,x-a=b,X-b"], 0, /^$/],
    [["bogus", "-s"], 0, /^$/],
    [["username=a"], 1, /unknown mount option: -o username/],
    [["size=x", "-s"], 1, /invalid -o size/],
    [["ro", "extra"], 1, /takes a source and a directory/],
  ])("given -o %j exits with status %d", async (args, status, stderr) => {
    using directory = scratchDirectory();
    const result = await runCommand([process.execPath, MAIN, "source", directory.path, "-o", ...args, "-f"]);
    expect(result).toEqual({ status, stdout: "", stderr: expect.stringMatching(stderr) });
  });
});
