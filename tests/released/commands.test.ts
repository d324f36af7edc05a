/** The commands of 0.1.0, with their flags and exit statuses. Text for people may change, so none is compared. */
import { expect } from "bun:test";
import { expectSteps, shell, withShell } from "./shell.ts";

const { test } = withShell();
const MOUNT = "memfsd mnt --daemon --size 1M";
const FAULTY = `${MOUNT} --faults`;
const EIO = "Input/output error";

test("help, the version, completions and doctor", () =>
  expectSteps(
    ["memfsd --version | grep -cE '^memfsd [0-9]+[.][0-9]+[.][0-9]+'; status memfsd -v", "1 0"],
    ["memfsd --help | grep -ow crash-test | uniq; memfsd unmount -h | grep -oe --lazy | uniq", "crash-test --lazy"],
    ...["bash", "zsh", "fish", "sh", "powershell", "pwsh"].map((name) => [
      `memfsd --completions ${name} | grep -o crash-test | uniq`,
      "crash-test",
    ]),
    "source <(memfsd --completions bash); complete -p memfsd",
    ["status memfsd doctor; mount --bind /dev/null /dev/fuse; status memfsd doctor", "0 1"],
  ));

test("a failure exits with 1, and a command line that cannot be parsed with 2", () =>
  expectSteps(
    ["status memfsd mount missing --size 1M", "1"],
    ["status memfsd mount mnt --daemon --size lots", "1"],
    ["status memfsd mount mnt --daemon -o no-such-option", "1"],
    ["status memfsd status mnt --wait 0.1", "1"],
    ["status memfsd unmount mnt", "1"],
    ["status memfsd status mnt --no-such-flag", "2"],
    ["status memfsd restore mnt", "2"],
    ["memfsd status mnt 2> errors || test -s errors && echo only-stderr", "only-stderr"],
  ));

for (const signal of ["INT", "TERM", "QUIT", "HUP"]) {
  test(`mount serves in the foreground until SIG${signal}, then unmounts and exits with 0`, () =>
    expectSteps(
      "env --default-signal memfsd mount mnt --size 1M & memfsd status mnt --wait 20",
      ["mounts", "1"],
      `kill -${signal} $!; wait $!`,
      ["mounts", "0"],
    ));
}

test("unmount ends the daemon, and needs --lazy for a busy mount", () =>
  expectSteps(
    "memfsd mnt --size 1M & memfsd status mnt --wait 20; exec 3> mnt/busy",
    [`status ${MOUNT}; status memfsd unmount mnt; mounts`, "1 1 1"],
    ["memfsd unmount mnt --lazy; mounts", "0"],
    "echo still-open >&3; exec 3>&-; wait $!",
  ));

test("mount serves a descriptor that another has mounted", () =>
  expectSteps(
    "exec 3<>/dev/fuse; mount -i -t fuse.memfsd -o fd=3,rootmode=40000,user_id=0,group_id=0 memfsd mnt",
    "memfsd mount /dev/fd/3 --size 1M & exec 3>&-",
    ["stat -f -c %b mnt", "256"],
    "umount mnt; wait $!",
  ));

test("run gives its command a TMPDIR that is gone afterwards, and passes on signals and the status", () =>
  expectSteps(
    [`memfsd run --size 1M -- sh -c 'echo $TMPDIR > path; stat -f -c %b $TMPDIR; exit 7' || echo $?`, "256 7"],
    ["status test -e $(cat path)", "1"],
    ["status memfsd run --size 1M -- sh -c 'kill -TERM $$'", "143"],
    ["status memfsd run --size 1M -- no-such-program", "127"],
    `env --default-signal memfsd run --size 1M -- sh -c \\
      'for s in HUP INT QUIT TERM USR1 USR2; do trap "touch $s" $s; done; touch ready; until [ -e end ]; do sleep 0.01; done' &
     await test -e ready; for s in HUP INT QUIT TERM USR1 USR2; do kill -$s $!; await test -e $s; done; touch end; wait $!`,
  ));

test("resize changes either limit, but not to less than is used", () =>
  expectSteps(
    `${MOUNT} --inodes 10; head -c 64k /dev/zero > mnt/file`,
    ["memfsd resize mnt 2M; stat -f -c '%b %c' mnt", "512 10"],
    ["memfsd resize mnt --inodes 1k; stat -f -c '%b %c' mnt", "512 1024"],
    ["status memfsd resize mnt 4k; stat -f -c %b mnt", "1 512"],
  ));

test("snapshot keeps, lists and deletes, and restore goes back", () =>
  expectSteps(
    `${MOUNT}; echo 1 > mnt/file; memfsd snapshot mnt one; echo 2 > mnt/file; memfsd snapshot mnt two`,
    ["memfsd snapshot mnt | paste -sd,", "one,two"],
    ["memfsd restore mnt one; cat mnt/file; memfsd restore mnt two; cat mnt/file", "1 2"],
    ["memfsd snapshot mnt one --delete; status memfsd restore mnt one", "1"],
    ["status memfsd fault add mnt --errno EIO; status memfsd power-cut mnt", "1 1"],
  ));

test("fault add chooses calls, and fails, shortens or corrupts them", () =>
  expectSteps(
    `${FAULTY}; for name in a b c d e; do printf 12345678 > mnt/$name; done`,
    "memfsd fault add mnt --op open,unlink --path 'a*' --errno EIO --after 1 --times 1",
    ["errno cat mnt/a; errno cat mnt/b; errno rm mnt/a; errno cat mnt/a", `ok ok ${EIO} ok`],
    "id=$(memfsd fault add mnt --op read --path b --short 3)",
    ["dd if=mnt/b bs=8 count=1 status=none", "123"],
    "memfsd fault add mnt --op read --path c --corrupt --seed 1",
    ["dd if=mnt/c bs=8 count=1 status=none | cmp -l - mnt/a | wc -l", "1"],
    "memfsd fault add mnt --op open --path d --errno EACCES --probability 0.5 --seed 3",
    ["for _ in {1..24}; do errno cat mnt/d; done | sort -u", "Permission denied ok"],
    ["memfsd fault clear mnt $id; dd if=mnt/b bs=8 count=1 status=none; echo; status cmp mnt/a mnt/c", "12345678 1"],
    ["memfsd fault clear mnt; status cmp mnt/a mnt/c; status memfsd fault list mnt", "0 0"],
  ));

test("fault add makes calls wait, until fault release", () =>
  expectSteps(
    `${FAULTY}; touch mnt/held mnt/slow`,
    "id=$(memfsd fault add mnt --op open --path held --hold); memfsd fault add mnt --op open --path slow --delay 600000",
    `waiting() { memfsd status mnt --json | grep -E "\\"waiting\\": ?$1\\b"; }`,
    "cat mnt/held & held=$!; cat mnt/slow & await waiting 2",
    "memfsd fault release mnt $id; wait $held; waiting 1",
    "memfsd fault release mnt; wait $!",
  ));

test("a power cut, by command or by rule, leaves what was synced", () =>
  expectSteps(
    `${FAULTY}; echo kept > mnt/synced; touch mnt/torn; sync mnt/synced mnt; echo lost | tee -a mnt/synced mnt/unsynced`,
    ["memfsd power-cut mnt; ls mnt; cat mnt/synced", "synced torn kept"],
    ["head -c 256k /dev/zero >> mnt/torn; memfsd power-cut mnt --seed 7; status test -s mnt/torn", "0"],
    "memfsd fault add mnt --op fsync --power-cut before; echo new >> mnt/synced",
    ["errno sync mnt/synced; cat mnt/synced", `${EIO} kept`],
    "memfsd fault add mnt --op fsync --power-cut after --stay-off; echo new >> mnt/synced; sync mnt/synced || true",
    ["errno cat mnt/synced; memfsd fault clear mnt; cat mnt/synced", `${EIO} kept new`],
  ));

test("crash-test fails when a check does, and --op and --path choose the points", () =>
  expectSteps(
    FAULTY,
    [
      "status memfsd crash-test mnt --workload 'echo new > data && echo saved' --check '! grep -q saved || test -s data'",
      "1",
    ],
    `memfsd crash-test mnt --op mkdir --path 'a*' --seed 1 --workload 'mkdir a1 a2 b; touch a3' --check 'echo >> "$WORK/checks"'`,
    ["wc -l < checks", "3"],
  ));

test("a signal that cuts a command short gives 128 plus its number", () =>
  expectSteps(
    `${FAULTY}; memfsd trace mnt --op mkdir > calls &`,
    "traced() { mkdir mnt/new; rmdir mnt/new; grep mkdir calls; }; await traced; kill -TERM $!; wait $! || code=$?",
    ["echo $code", "143"],
  ));

test("the shell examples of the released manual run", async () => {
  // They use paths of the whole machine, which are moved into the working directory.
  const lines = await shell(`mkdir scratch other tmp dist fixtures; ln -s "$BINARY" dist/memfsd; touch fixtures/seeded
    printf '#!/bin/sh\\nstat -f -c %%b $TMPDIR\\n' > bin/make; chmod +x bin/make
    example() { sed -E "s# /(tmp/scratch|scratch|other)\\b# $WORK/\\1#g" "$HERE/manual/$1.sh"; }
    line() { example $1 | sed -n "$2p"; }
    eval "$(example readme)" > readme; grep -c ' 2.0G ' readme
    eval "$(line faults 1,2)" >&2; echo > scratch/a.db; errno cat scratch/a.db
    eval "$(line faults '3,$' | sed 's/\\[--json\\]//; s/\\[ID\\]//')" >&2
    eval "$(example power-cuts; example snapshots; example troubleshooting)" >&2; stat -f -c '%b %c' scratch
    memfsd unmount scratch
    eval "$(line archives 1)" & memfsd status scratch --wait 20 >&2; eval "$(line archives 2)"
    eval "$(line archives 3)" & memfsd status other --wait 20 >&2; ls other
    eval "$(example deployment)"`);
  expect(lines).toEqual(["1", EIO, "524288 512000", "seeded", "524288"]);
});
