/** `memfsd explore -- COMMAND`: what runs, where, and as whom. */
import { describe, expect, test } from "bun:test";
import { inProject } from "../../support/copies.ts";
import { needs } from "../../support/requirements.ts";

const SAFE_SAVE = "echo new > t && sync t && mv t notes";

needs("root", "fuse", "fusermount3", "setpriv", "pgrep").describe("exploring a copy", () => {
  describe.each(["root", "an ordinary user", "root without CAP_SYS_ADMIN"])("as %s", (who) => {
    test("finds a bug by an absolute path, and leaves nothing changed or behind", async () => {
      const script = `explore -- sed -i s/old/new/ "$REAL/notes"; unchanged; await 'test -z "$(remains)"'`;
      const { stdout, stderr } = await inProject(who, script);
      expect(stderr).toMatch(
        /^Exploring a copy of \S+project. Your files there are not touched.\n.*network are real.\n$/,
      );
      expect(stdout).toMatch(/^1 bug in .*status 1\nunchanged\n$/s);
      expect(stdout).not.toContain("--replay");
    });

    test("gives scripts the user's ids, capabilities and environment, and no descriptor", async () => {
      const script = `
        look='grep -E "^(Uid|Gid|Cap(Inh|Prm|Eff|Amb)|NoNewPrivs)" /proc/self/status; ls /proc/self/fd; env | grep ^MEMFSD_; pwd'
        $AS sh -c "$look" > "$OUT/expected"
        explore --check "($look) > $OUT/check; ls" -- sh -c "($look) > $OUT/workload; mkdir made" 7< notes 8< . | tail -1
        diff "$OUT/expected" "$OUT/workload"; diff "$OUT/expected" "$OUT/check"`;
      expect(await inProject(who, script)).toMatchObject({ status: 0, stdout: "status 0\n" });
    });
  });

  test("passes arguments on as they are, to a script without #! that lies in the copy", async () => {
    const script = String.raw`
      echo 'printf "%s|" "$@" | cat -v > "$OUT/args"; mkdir made' > save; chmod +x save; mkdir explore
      explore --check ls -- ./save --json -- '$HOME; a' mkdir "" $'\xff' | tail -1; cat "$OUT/args"`;
    expect((await inProject("root", script)).stdout).toBe("status 0\n--json|--|$HOME; a|mkdir||M-^?|");
  });

  test("gives each run the file that is its stdin, and says that it gives no pipe", async () => {
    const script = `
      printf 'skip\\nnew\\n' > "$OUT/input"
      { read -r _; explore errors --check ls -- sh -c 'cat >> "$OUT/seen"; mkdir made' | tail -1; cat; } < "$OUT/input"
      sort -u "$OUT/seen"; echo new | explore -- tee notes >/dev/null`;
    const { stdout, stderr } = await inProject("root", script);
    expect(stdout).toBe("status 0\nnew\nnew\n");
    expect(stderr.match(/nothing from the pipe/g)).toHaveLength(1);
  });

  test("tries errors on a program that lies in the copy, and keeps JSON apart from the rest", async () => {
    const script = `cp /bin/dash shell; "$MEMFSD" explore errors --json -- ./shell -c '${SAFE_SAVE}'`;
    const { status, stdout, stderr } = await inProject("root", script);
    expect([status, JSON.parse(stdout)]).toMatchObject([0, { findings: [], isComplete: true }]);
    expect(stderr).toContain("the command runs many times");
  });

  test("lets root's command switch to another user, who keeps their files", async () => {
    const script = `chown -R 1001 .; explore -- setpriv --reuid 1001 sh -c 'test -O notes && ${SAFE_SAVE}'`;
    expect((await inProject("root", script)).stdout).toEndWith("status 0\n");
  });

  test("works when memfsd itself and TMPDIR lie in the directory", async () => {
    const script = `cd "$WORK"; explore --dir . -- sh -c 'cd project; test -z "$(ls ../tmp)" && ${SAFE_SAVE}'; unchanged`;
    expect((await inProject("root", script)).stdout).toEndWith("status 0\nunchanged\n");
  });

  test("names what stays real, and what cannot work", async () => {
    const script = `ln -s "$OUT" away; ln -s "$REAL/notes" within; ln notes "$OUT/twin"; chown -h 1000 away within
      touch roots; explore -- sh -c ': sudo true; ${SAFE_SAVE}'`;
    const { stderr } = await inProject("an ordinary user", script);
    expect(stderr.split("\n").slice(2, -1)).toEqual([
      expect.stringMatching(/^Symbolic links .*: away$/),
      expect.stringMatching(/hard link .*: notes$/),
      expect.stringMatching(/^Other users' .*: roots$/),
      expect.stringMatching(/^sudo and su cannot work/),
    ]);
  });

  test.each([
    ["explore -- no-such-program", /cannot run no-such-program .*No such file/],
    ["explore -- ./notes", /cannot run .\/notes .*Permission denied/],
    ["explore -- 'echo a > b'", /sh -c/],
    ["explore --dir missing -- true", /cannot copy missing: No such file/],
    ["explore --dir notes -- true", /not a directory/],
    ["explore --dir / -- true", /would hide \/proc.*\n.*--dir/],
    ["explore --dir /dev/shm -- true", /would hide \/dev\/shm/],
    ["mkdir p; mount -t proc proc p; explore -- true", /kernel's proc filesystem/],
    ["install -m 600 notes secret; explore -- true", /secret cannot be read \(Permission denied\)/],
    ["explore --dir missing --atomic -- true", /--atomic needs --dump/],
    ["explore --workload true -- true", /--workload cannot go with -- COMMAND/],
    ["explore --replay 1234 -- true", /--replay cannot go with -- COMMAND/],
    ["explore crashes . -- true", /mountpoint "." cannot go with -- COMMAND/],
    ["explore crashes . --workload true --dir .", /--dir needs -- COMMAND/],
    ["explore --elsewhere", /--elsewhere needs -- COMMAND/],
    ["explore --", /needs -- COMMAND/],
    ["explore --save notes/below -- true", /cannot save to notes\/below/],
    [String.raw`explore --dir $'\xff' -- true`, /not UTF-8/],
  ])("refuses `%s` with its cause", async (script, cause) => {
    const { stdout, stderr } = await inProject("an ordinary user", script);
    expect({ stdout, stderr }).toEqual({ stdout: "status 2\n", stderr: expect.stringMatching(cause) });
  });

  test("refuses more data than memory is free for, but does not count holes", async () => {
    const script = `echo 'MemAvailable: 200000 kB' > "$OUT/meminfo"; mount --bind "$OUT/meminfo" /proc/meminfo
      mkdir big; mount -t tmpfs -o size=64M tmpfs big; truncate -s 1T big/file
      explore -- sh -c '${SAFE_SAVE}' | tail -1
      fallocate -l 60M big/file; explore -- true`;
    const { stdout, stderr } = await inProject("root", script);
    expect(stdout).toBe("status 0\nstatus 2\n");
    expect(stderr).toMatch(/too large.*\n.*--dir/);
  });

  needs("script").test("shows on a terminal how far the copy is", async () => {
    const { stdout } = await inProject("root", `script -qec "$MEMFSD explore -- sh -c '${SAFE_SAVE}'" /dev/null`);
    expect(stdout).toMatch(/Copying: .* of 2 files, 4 KiB.*Exploring a copy/s);
  });

  test.each(["root", "an ordinary user"])("saves states into a real directory under the copy, as %s", async (who) => {
    const script = `explore --save found/here -- sed -i s/old/new/ notes; tar -tvf found/here/*.tar; cat notes`;
    const { stdout } = await inProject(who, script);
    expect(stdout).toMatch(/saved as found\/here\/\w+\.tar\n.*status 1\n.* 0 \S+ \S+ (\.\/)?notes\nold\n$/s);
  });

  test("reports the findings and fails if a state cannot be saved", async () => {
    const script = `explore --save "$OUT/found" -- sh -c 'rm -rf "$OUT/found"; sed -i s/old/new/ notes'`;
    const { stdout, stderr } = await inProject("root", script);
    expect(stdout).toMatch(/^1 bug in .*status 2\n$/s);
    expect(stderr).toContain("cannot export to");
  });

  describe("where user namespaces are denied", () => {
    const DENIED = `mkdir "$OUT/bin"; PATH=$OUT/bin:$PATH
      printf '#!/bin/sh\\necho "unshare: write failed /proc/self/uid_map" >&2; exit 1' > "$OUT/bin/unshare"
      chmod +x "$OUT/bin/unshare"`;

    test("it refuses before anything runs, and doctor says what works", async () => {
      const script = `$AS "$MEMFSD" doctor | grep 'on a copy'; ${DENIED}
        explore -- touch "$OUT/ran"; ls "$OUT"; $AS "$MEMFSD" doctor | grep 'on a copy'`;
      const { stdout, stderr } = await inProject("an ordinary user", script);
      expect(stdout).toMatch(/^ok .*user namespace\nstatus 2\nbin\nnote .*only --elsewhere works.*\n$/);
      expect(stderr).toMatch(/uid_map.*\n.*as root.*--elsewhere/);
    });

    test("--elsewhere runs in the same part of a copy on another path", async () => {
      const script = `${DENIED}; $AS mkdir part; cd part; remember; export DATA=$REAL/notes
        explore --elsewhere --dir .. --check 'test -s ../notes' -- env -C . sed -i s/old/new/ ../notes | tail -1
        explore --elsewhere --dir .. -- awk 'BEGIN { print ENVIRON["PWD"] > (ENVIRON["OUT"] "/pwd") }' > /dev/null
        cat "$OUT/pwd"; unchanged; await 'test -z "$(remains)"'`;
      const { stdout, stderr } = await inProject("an ordinary user", script);
      expect(stdout).toMatch(/^status 1\n\S+\/tmp\/memfsd-\w+\/part\nunchanged\n$/);
      expect(stderr).toMatch(/Only relative paths are safe.*\n.*real directory: DATA\n/);
      expect(stderr).not.toContain("not touched");
    });
  });

  test.each([
    ['explore --elsewhere -- rm "$REAL/notes"', "the argument"],
    ['explore --elsewhere -- dd "of=$REAL/notes"', "the argument"],
    ["explore --elsewhere -- rm ../../project/notes", "the argument"],
    ['ln -s "$REAL" "$OUT/link"; explore --elsewhere -- rm "$OUT/link/notes"', "the argument"],
    ["HOME=$WORK explore --elsewhere -- sh -c 'rm ~/project/notes'", "the argument"],
    ['explore --elsewhere --dump "cat $REAL/notes" -- true', "--dump"],
    ['explore --elsewhere --check "cat $REAL/notes" -- true', "--check"],
    ['echo "rm $REAL/notes" > save.sh; remember; explore --elsewhere -- sh save.sh', "the script save.sh"],
    ['ln -s "$REAL/notes" link; remember; explore --elsewhere -- tee link', "the symbolic link link"],
    ['echo "rm $REAL/notes" > job; remember; explore --elsewhere -- sh -e job', "the script job"],
    ['echo "rm $REAL/notes" > job; remember; explore --elsewhere -- sh < job', "on stdin"],
    ['ln -s "$WORK" up; remember; explore --elsewhere -- rm up/project/notes', "the symbolic link up"],
    ["cd ..; explore --elsewhere --dir project -- rm project/notes", "must start within"],
  ])("refuses `%s`, which could reach the real files", async (script, cause) => {
    const { stdout, stderr } = await inProject("an ordinary user", `${script}; unchanged`);
    expect({ stdout, stderr }).toEqual({ stdout: "status 2\nunchanged\n", stderr: expect.stringContaining(cause) });
  });
});
