/** The calls that FUSE does not show, and that a seccomp filter does. */
import { describe, expect, test } from "bun:test";
import { inExploringSandbox } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";

const SYNC_CAVEAT = "does not pass sync(2)";

const saveWith = (flush) => ({
  workload: `echo new > tmp && ${flush} && mv tmp notes && ${flush} && echo saved`,
  check: "if grep -q saved; then grep -qx new notes; else grep -qx -e old -e new notes; fi",
});

const exploreSave = (who, scripts, before = "") =>
  inExploringSandbox(who, scripts, `$AS sh -c 'echo old > mnt/notes'\n${before}\nexplore`);

/** Writes "new" to the third of four pages, and maps the last three. */
const exploreMsync = (who, calls) => {
  const workload = `python3 -c '
import ctypes, mmap, os
PAGE, MS_ASYNC, MS_SYNC = mmap.PAGESIZE, 1, 4
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
def map(flags, protection):
    return libc.mmap(None, 3 * PAGE, protection, mmap.MAP_SHARED, os.open("data", flags), ctypes.c_long(PAGE))
def msync(address, length, flags):
    libc.msync(ctypes.c_void_p(address), ctypes.c_size_t(length), flags)
pages = map(os.O_RDWR, mmap.PROT_READ | mmap.PROT_WRITE)
fd = os.open("data", os.O_RDWR)
os.pwrite(fd, b"new", 2 * PAGE)
${calls}
print("saved")'`;
  const check = "if grep -q saved; then grep -q new data; else test -s data; fi";
  return inExploringSandbox(who, { workload, check }, "$AS truncate -s $((4 * $(getconf PAGESIZE))) mnt/data; explore");
};

needs("root", "fuse", "fusermount3", "setpriv").describe("a watched workload", () => {
  describe.each(["root", "an ordinary user"])("of %s", (who) => {
    test.each(["sync", "sync -f ."])("is durable after `%s`", async (flush) => {
      const { status, stdout } = await exploreSave(who, saveWith(flush));
      expect({ status, stdout }).toEqual({ status: 0, stdout: expect.stringMatching(/^No bug/) });
      expect(stdout).not.toContain("unwatched");
    });

    test.each([
      ["a syncfs of another mount", "sync -f ../out"],
      ["memfsd's own flush", '"$MEMFSD" export . ../out/tree.tar'],
    ])("is not durable after %s, and gets no caveat", async (_, flush) => {
      const { status, stdout, stderr } = await exploreSave(who, saveWith(flush));
      expect({ status, stderr }).toEqual({ status: 1, stderr: "" });
      expect(stdout).not.toContain(SYNC_CAVEAT);
    });

    for (const [name, calls, status] of [
      ["an msync of the page that was written makes it durable", "msync(pages + PAGE, 1, MS_SYNC)", 0],
      ["an msync of the page before does not", "msync(pages, PAGE, MS_SYNC)", 1],
      ["an msync of the page after does not", "msync(pages + 2 * PAGE, PAGE, MS_SYNC)", 1],
      ["MS_ASYNC makes nothing durable", "msync(pages, 3 * PAGE, MS_ASYNC)", 1],
      ["a read-only mapping has a range too", "msync(map(os.O_RDWR, mmap.PROT_READ), PAGE, MS_SYNC)", 1],
      [
        "an msync that syncs nothing does not narrow the next fdatasync",
        "msync(pages + 1, 1, MS_SYNC); msync(map(os.O_RDONLY, mmap.PROT_READ), 1, MS_SYNC); os.fdatasync(fd)",
        0,
      ],
    ]) {
      needs("/usr/bin/python3").test(name, async () => {
        expect(await exploreMsync(who, calls)).toMatchObject({ status, stderr: "" });
      });
    }
  });

  test.each([
    ["root", "0"],
    ["an ordinary user", "1"],
  ])("of %s has no_new_privs set to %s, and its check has no filter", async (who, flag) => {
    const show = (name) => `grep -E '^(NoNewPrivs|Seccomp):' /proc/self/status | tr -d '\\t\\n' > ../out/${name}`;
    const scripts = { workload: `${show("workload")}; mkdir made`, check: `${show("check")}; ls` };
    const { stdout } = await inExploringSandbox(who, scripts, "explore > /dev/null; paste out/workload out/check");
    expect(stdout).toBe(`NoNewPrivs:${flag}Seccomp:2\tNoNewPrivs:0Seccomp:0\n`);
  });

  test("has as much more time as its syncs were held", async () => {
    // New kinds of sync and repeated ones each have a budget, and this uses up most of both.
    const workload = `began=$(date +%s%3N)
      for round in 1 2 3 4 5 6; do for name in g h i j k l m n o p q r; do echo > $name; sync $name; done; done
      echo $(($(date +%s%3N) - began)) > ../out/took`;
    const script = "explore --timeout 1.6 --max-states 5 > /dev/null; cat out/took";
    const { stdout, stderr } = await inExploringSandbox("root", { workload, check: "ls" }, script);
    expect(stderr).toBe("");
    expect(Number(stdout)).toBeGreaterThan(1600);
  });

  test("that needs a set-user-ID program is undone and run unwatched, with the caveat", async () => {
    const { workload, check } = saveWith("sync -f .");
    const scripts = { workload: `mkdir once && test $(../id -u) = 1001 && ${workload}`, check };
    const { status, stdout } = await exploreSave("an ordinary user", scripts, "install -o 1001 -m 4755 /usr/bin/id id");
    expect(status).toBe(1);
    expect(stdout).toContain("run again unwatched");
    expect(stdout).toContain(SYNC_CAVEAT);
  });

  test("of root that fails under a filter, as one with its own listener does, is run unwatched", async () => {
    const { workload, check } = saveWith("sync tmp . 2> /dev/null; true");
    const scripts = { workload: `grep -q '^Seccomp:.0' /proc/self/status || exit; ${workload}`, check };
    expect(await exploreSave("root", scripts)).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("run again unwatched"),
    });
  });

  needs("/usr/bin/python3").test("that is not dumpable gets the caveat on msync", async () => {
    const calls = "libc.prctl(4, 0); ctypes.memset(pages, 1, 1); msync(pages, PAGE, MS_SYNC)";
    const { stdout } = await exploreMsync("an ordinary user", calls);
    expect(stdout).toContain("The range of an msync could not be seen");
  });

  test("runs unwatched where there is no listener to be had, with the caveat", async () => {
    // A process can have only one listener, so an exploration within a workload gets none.
    const script = `
      echo old > mnt/notes
      "$MEMFSD" outer --mkdir --size 1M --faults & "$MEMFSD" status outer --wait 20 > /dev/null
      export WORKLOAD CHECK
      inner='"$MEMFSD" explore crashes ../mnt --workload "$WORKLOAD" --check "$CHECK" > ../out/report; mkdir made'
      "$MEMFSD" explore crashes outer --workload "$inner" --check ls > /dev/null
      cat out/report`;
    const { stdout } = await inExploringSandbox("root", saveWith("sync -f ."), script);
    expect(stdout).toContain("no seccomp listener");
    expect(stdout).toContain(SYNC_CAVEAT);
  });
});
