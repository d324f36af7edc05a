/** A trace and a rule on `stat` look at the caller, whose memory and locks may depend on the mount itself. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mount } from "memfsd/test";
import { inUserSandbox, runCommand, scratchDirectory } from "../../support/cli.ts";
import { needs } from "../../support/requirements.ts";

/** Its path is a literal, so it lies in the program's file. It execs again with a file open, which closes that. */
const LITERAL = `
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
int main(int argc, char **argv) {
  struct stat status;
  for (int i = 0; i < 10; i++) if (stat("d/file", &status) != 0) return 1;
  if (argc == 1) return 0;
  if (open("d/file", O_RDWR | O_CLOEXEC) < 0) return 2;
  execl(argv[0], argv[0], NULL);
  return 3;
}`;

/**
 * Calls stat(2) on the path at an offset of the file "names", which it maps, and prints how many calls failed. Without a
 * cache each open drops a file's pages, so its child takes the path away again as soon as the kernel has copied it.
 */
const MAPPED = `
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
int main(int argc, char **argv) {
  char *names = mmap(NULL, 8192, PROT_READ, MAP_PRIVATE, open("names", O_RDONLY), 0);
  madvise(names, 8192, MADV_RANDOM);
  int parent = getpid(), failures = 0, child = fork();
  if (child == 0) {
    while (getppid() == parent && close(open("names", O_RDONLY)) == 0) usleep(50);
    return 0;
  }
  struct stat status;
  for (int i = atoi(argv[2]); i > 0; i--) failures += stat(names + atoi(argv[1]), &status) != 0;
  kill(child, SIGKILL);
  printf("%d", failures);
}`;

const CALLS = 100;

/** Where "names" has each path. The second lies across two pages. */
const OFFSETS = { d: 100, "d/file": 4095 };

needs("root", "fuse", "gcc", "xargs").describe("with the caller's path in a file of the mount", () => {
  let programs: ReturnType<typeof scratchDirectory>;
  beforeAll(async () => {
    programs = scratchDirectory();
    for (const [name, source] of Object.entries({ literal: LITERAL, mapped: MAPPED })) {
      const command = ["gcc", "-x", "c", "-o", join(programs.path, name), "-"];
      expect((await runCommand(command, { stdin: Buffer.from(source) })).status).toBe(0);
    }
  });
  afterAll(() => programs[Symbol.dispose]());

  const mountWithPaths = async () => {
    const fs = await mount({ size: "8M", faults: true });
    mkdirSync(`${fs.path}/d`);
    writeFileSync(`${fs.path}/d/file`, "");
    const names = Buffer.alloc(8192);
    for (const [path, offset] of Object.entries(OFFSETS)) names.write(path, offset);
    writeFileSync(`${fs.path}/names`, names);
    copyFileSync(join(programs.path, "literal"), `${fs.path}/literal`);
    return fs;
  };

  const mappedCommand = (path, calls) => [join(programs.path, "mapped"), String(OFFSETS[path]), String(calls)];
  const failuresOf = async (fs, path) => (await runCommand(mappedCommand(path, CALLS), { cwd: fs.path })).stdout;
  const runInParallel = (fs) => runCommand(["sh", "-c", "seq 20 | xargs -P4 -n1 ./literal"], { cwd: fs.path });

  test("a trace shows each stat of programs that are run from the mount", async () => {
    await using fs = await mountWithPaths();
    await using trace = await fs.trace();
    expect(await runInParallel(fs)).toEqual({ status: 0, stdout: "", stderr: "" });
    const paths = (await trace.records()).filter(({ op }) => op === "stat").map(({ path }) => path);
    expect(paths.filter((path) => path === "d/file").length).toBe(400);
    expect(paths).not.toContain("d");
  });

  test("a rule on stat counts the calls of programs that are run from the mount", async () => {
    await using fs = await mountWithPaths();
    await fs.fault({ op: "stat", path: "{d,d/file}", errno: "EIO", after: 1_000_000 });
    expect(await runInParallel(fs)).toEqual({ status: 0, stdout: "", stderr: "" });
    expect(await fs.faults()).toMatchObject([{ matched: 400 }]);
  });

  test("a rule on a directory matches its stat and no other, though the path's page is gone", async () => {
    await using fs = await mountWithPaths();
    await fs.fault({ op: "stat", path: "d", errno: "EIO" });
    expect(await failuresOf(fs, "d")).toBe(String(CALLS));
    expect(await failuresOf(fs, "d/file")).toBe("0");
  });

  test("a trace shows the caller's stat, and not the daemon's reads of the path", async () => {
    await using fs = await mountWithPaths();
    await using trace = await fs.trace({ op: ["stat", "read"] });
    expect(await failuresOf(fs, "d")).toBe("0");
    const records = await trace.records();
    const { pid: daemon } = await fs.status();
    expect(records.filter(({ op, path }) => op === "stat" && path === "d").length).toBe(CALLS);
    expect(records.filter(({ pid }) => pid === daemon)).toEqual([]);
  });

  test("a daemon that is killed while it reads the path dies, and the caller goes on", async () => {
    const script = `"$MEMFSD" mnt --size 1M --faults --cache none & daemon=$!; mounted
      mkdir mnt/d; { head -c ${OFFSETS.d} /dev/zero; printf d; head -c 8000 /dev/zero; } > mnt/names
      "$MEMFSD" fault add mnt --op stat --errno EIO --after 1000000000 >/dev/null
      env --chdir=mnt ${mappedCommand("d", 100_000).join(" ")} >/dev/null & caller=$!
      # Stops the daemon again and again, until one of its threads is caught waiting for the mount.
      is_caught() { grep -qsE 'request_wait_answer|folio_wait|wait_on_page' /proc/$daemon/task/*/wchan; }
      until kill -STOP $daemon; is_caught; do kill -CONT $daemon; sleep 0.001; done
      kill -KILL $daemon; wait $daemon 2>/dev/null || echo $?; wait $caller || true; echo ended`;
    expect(await inUserSandbox(script)).toMatchObject({ status: 0, stdout: "137\nended\n" });
  });
});
