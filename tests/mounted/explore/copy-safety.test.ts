/** Whatever happens to an exploration on a copy, its scripts never write the real files. */
import { describe, expect, test } from "bun:test";
import { inProject } from "../../support/copies.ts";
import { needs } from "../../support/requirements.ts";

/** Starts a workload that goes on writing by every kind of path, whatever fails. `$command` leads a process group. */
const BUSY = `
  busy='exec 2> /dev/null; echo $$ > "$OUT/pid"
    while test -d "$OUT"; do true > notes; true > "$0/notes"; true > ../project/made; echo >> "$OUT/rounds"; done'
  set -m; $AS "$MEMFSD" explore -- sh -c "$busy" "$REAL" > /dev/null & command=$!; set +m
  await 'test -s "$OUT/rounds"'`;

const OUTCOME = `
  wait $command && echo "status 0" || echo "status $?"
  await 'test -z "$(remains)" && ! grep -qs "^State:.[^Z]" /proc/$(cat "$OUT/pid")/status'
  unchanged`;

needs("root", "fuse", "setpriv", "pgrep").describe("the real files under a copy", () => {
  describe.each(["root", "an ordinary user"])("as %s", (who) => {
    test.each([
      ["Ctrl-C", "kill -INT -- -$command", 130],
      ["SIGKILL to the command's group", "kill -KILL -- -$command", 137],
      ["SIGKILL to the daemon", "kill -KILL $(helpers __launched)", 2],
      ["SIGTERM to the daemon", "kill -TERM $(helpers __launched)", 2],
      ["SIGKILL to the script hosts", "kill -KILL $(helpers __script-host)", 2],
    ])("are unchanged, and nothing is left, after %s", async (_, kill, status) => {
      const { stdout } = await inProject(who, `${BUSY}; ${kill}; ${OUTCOME}`);
      expect(stdout).toBe(`status ${status}\nunchanged\n`);
    });

    test("stay covered for a workload that outlives all of memfsd", async () => {
      const script = `${BUSY}
        kill -STOP $command; kill -KILL $(helpers __script-host); kill -KILL $command
        await 'test -z "$(remains)"'
        rounds=$(wc -l < "$OUT/rounds"); await 'test $(wc -l < "$OUT/rounds") -gt $((rounds + 10))'
        kill -KILL $(cat "$OUT/pid"); unchanged`;
      expect((await inProject(who, script)).stdout).toBe("unchanged\n");
    });

    test("are all that others see, under a shared mount", async () => {
      const script = `mount --make-rshared /; ${BUSY}
        cat "$REAL/notes"; grep -F "$WORK" /proc/mounts | grep -c fuse.memfsd || true; kill $command; ${OUTCOME}`;
      expect((await inProject(who, script)).stdout).toBe("old\n0\nstatus 143\nunchanged\n");
    });

    test.each([
      ["below it", 'cd part; explore --dir .. -- sh -c "$write" ..'],
      ["above it", 'cd ..; explore --dir project -- sh -c "$write" project'],
      ["a symbolic link", 'ln -s "$REAL" "$OUT/link"; cd "$OUT/link"; explore -- sh -c "$write" "$PWD"'],
      ["OLDPWD", 'cd ..; explore --dir project -- sh -c "cd -; $write" .'],
      ["a mount beneath it", 'mount -t tmpfs tmpfs part; $AS cp notes part; remember; explore -- sh -c "$write" part'],
      ["a bind mount of it", 'mount --bind "$REAL" "$WORK/mnt"; cd ../mnt; explore --dir "$REAL" -- sh -c "$write" .'],
      ["a bind mount of a part", 'mount --bind part "$WORK/mnt"; explore -- sh -c "$write" ../mnt'],
    ])("are not reached from %s", async (_, script) => {
      const setup = `$AS mkdir part; $AS cp notes part; remember; write='echo new > "$0/notes"'`;
      expect((await inProject(who, `${setup}; ${script}; unchanged`)).stdout).toMatch(
        /bugs? in.*status 1\nunchanged\n$/s,
      );
    });
  });

  test("are not given to a later script if the copy has been taken off", async () => {
    const script = `explore errors -- sh -c 'echo new > notes; umount --lazy "$PWD"'; unchanged`;
    const { stdout, stderr } = await inProject("root", script);
    expect(stdout).toBe("status 2\nunchanged\n");
    expect(stderr).toContain("no longer leads to the copy");
  });
});
