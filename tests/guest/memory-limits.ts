/** A mount of the default size, in a cgroup v2 with a limit and no swap, fills up before its memory runs out. */
import { expect, test } from "bun:test";
import { mkdirSync, mkdtempSync, readFileSync, statSync, unlinkSync, writeFileSync } from "node:fs";
import { runCommand } from "../support/cli.ts";
import { contents, MiB, makeFile } from "../support/files.ts";
import { BINARY } from "../support/mounts.ts";

/** An emulated machine on a busy host is slow. */
const COMMAND_TIMEOUT_MS = 120_000;

test.each(["memory.max", "memory.high"])("filling a mount under %s ends in ENOSPC", async (limit) => {
  const group = `/sys/fs/cgroup/${limit.replace(".", "-")}`;
  mkdirSync(group);
  writeFileSync(`${group}/${limit}`, "128M");
  const inGroup = ["sh", "-c", `echo $$ >${group}/cgroup.procs && exec "$@"`, "sh"];
  const run = (...command) => runCommand([...inGroup, ...command], { timeout: COMMAND_TIMEOUT_MS });
  const path = mkdtempSync("/tmp/mount-");
  expect(await run(BINARY, "mount", path, "--daemon")).toMatchObject({ status: 0 });

  // The writer is in the group too, as in a container, so the kernel's cached pages count against the limit.
  const file = `${path}/file`;
  const { stderr } = await run("dd", "if=/dev/zero", `of=${file}`, "bs=1M");
  expect(stderr).toContain("No space left");
  expect(statSync(file).size).toBeWithin(8 * MiB, 128 * MiB);
  expect(readFileSync(`${group}/memory.events`, "utf8")).toContain("oom_kill 0\n");

  unlinkSync(file);
  makeFile(file, "room again");
  expect(contents(file)).toBe("room again");
  expect(await run("umount", path)).toMatchObject({ status: 0 });
});
