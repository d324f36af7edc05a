/** Completion, in real shells on a terminal. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { memfsd, runCommand, scratchDirectory } from "../support/cli.ts";
import { BINARY } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";

const SHELLS = {
  bash: ["bash --norc -i", "source <(memfsd --completions bash)"],
  zsh: ["zsh -f -i", "bindkey -e; autoload compinit; compinit -u -D; source <(memfsd --completions zsh)"],
  fish: ["fish --no-config -i", "memfsd --completions fish | source"],
};

const ODD = `a b'c"d$(touch ran)\`touch ran\`;e*[f]:g=h\\i!j{k,l}~é`;
const MOUNTS = ["plain/mount", `odd/${ODD}`, "pair/x y", "pair/x$z", "control/a\x1b[31m\nb"];

needs("fuse", "script", ...Object.keys(SHELLS)).describe("a Tab", () => {
  const stack = new AsyncDisposableStack();
  let root: string;
  beforeAll(async () => {
    root = stack.use(scratchDirectory()).path;
    for (const path of MOUNTS.map((name) => `${root}/${name}`)) {
      expect(await memfsd(path, "--mkdir", "--size", "1M", "--daemon")).toMatchObject({ status: 0 });
      stack.defer(() => memfsd("unmount", "--lazy", path));
    }
    for (const name of ["plain/more", "some dir"]) mkdirSync(`${root}/${name}`);
    writeFileSync(`${root}/some file`, "");
    writeFileSync(`${root}/show`, `#!/bin/sh\nshift; IFS='|'; printf '%s\\n' "$*" >> "$SHOWN"\n`, { mode: 0o755 });
  });
  afterAll(() => stack.disposeAsync());

  /** Types each line after `memfsd`, and returns the arguments that the command would have got, joined by `|`. */
  const type = async (shell, lines) => {
    const [command, setUp] = SHELLS[shell];
    const SHOWN = `${root}/${shell}.txt`;
    const keys = [setUp, ...lines.map((line) => `memfsd ${line}\x01./show `), "exit", ""].join("\n");
    const env = { PATH: `${dirname(BINARY)}:/usr/bin:/bin`, HOME: root, TERM: "dumb", LC_ALL: "C.UTF-8", SHOWN };
    await runCommand(["script", "-qc", command, "/dev/null"], { cwd: root, env, stdin: Buffer.from(keys) });
    return readFileSync(SHOWN, "utf8").split("\n").slice(0, -1);
  };

  test.each(Object.keys(SHELLS))("completes commands, flags, values and mounts in %s", async (shell) => {
    const cases = [
      ["pow\t", "power-cut"],
      ["--vers\t", "--version"],
      ["help fault rel\t", "help|fault|release"],
      ["dir --allo\t", "dir|--allow-other"],
      ["run --cache n\t", "run|--cache|none"],
      ["explore --mod\tpo\t", "explore|--model|posix"],
      ["explore errors --model=k\t", "explore|errors|--model=kill"],
      ["fault add dir --errno ENOSP\t", "fault|add|dir|--errno|ENOSPC"],
      ["fault add dir --errno ENOSY\t", "fault|add|dir|--errno|ENOSY"],
      ["trace dir --op read,rm\t", "trace|dir|--op|read,rmdir"],
      [`status --wait 5s ${root}/pl\t`, `status|--wait|5s|${root}/plain/mount`],
      [`fault list ${root}/pl\t`, `fault|list|${root}/plain/mount`],
      [`umount ${root}/o\t`, `umount|${root}/odd/${ODD}`],
      [`status '${root}/o\t`, `status|${root}/odd/${ODD}`],
      [`status "${root}/o\t`, `status|${root}/odd/${ODD}`],
      [`status ${root}/pair/x\\ \t`, `status|${root}/pair/x y`],
      [`status ${root}/pair/x\\$\t`, `status|${root}/pair/x$z`],
      [`status ${root}/con\tx`, `status|${root}/control/x`],
      [`mount ${root}/pl\tx`, `mount|${root}/plain/x`],
      ["status som\tx", "status|some dir/x"],
      ["explore --dir=som\tx", "explore|--dir=some dir/x"],
      ["export dir some\\ f\t", "export|dir|some file"],
      ["explore -- ./sh\t", "explore|--|./show"],
    ];
    const typed = cases.map(([line]) => line);
    expect(await type(shell, typed)).toEqual(cases.map(([, words]) => words));
    expect(existsSync(`${root}/ran`)).toBe(false);
  });
});
