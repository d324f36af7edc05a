/** `memfsd explore` of 0.2.0: its flags, JSON and exit statuses. No wording, id or number of states is compared. */
import { expect } from "bun:test";
import { expectSteps, shell, withShell } from "../shell.ts";

const { test } = withShell();
const TEXT = expect.stringMatching(/\S/);

/** A mount that holds `notes`, two ways to save them, and a check that also holds a workload to its word "saved". */
const SETUP = `memfsd mnt --daemon --size 4M --faults; echo old > mnt/notes
  careless='echo new > tmp && mv tmp notes'
  careful='echo new > tmp && sync tmp && mv tmp notes && sync . && echo saved'
  check='grep -qx new notes || { ! grep -q saved && grep -qx old notes; } || { echo damaged; exit 1; }'
  crashes() { memfsd explore crashes mnt --workload "$1" --check "$2" "\${@:3}"; }
  errors() { memfsd explore errors mnt --workload "$1" --check "$2" "\${@:3}"; }`;

/** Runs a command with `--json`, and gives its exit status, its report and the names that it leaves in the mount. */
const explored = async (command) => {
  const [json, status, names] = await shell(`${SETUP}
    ${command} --json && echo 0 || echo $?
    ls mnt | xargs`);
  return { status: Number(status), report: JSON.parse(json), names };
};

for (const kind of ["crashes", "errors"]) {
  test(`explore ${kind} exits with 0 for a careful save, and puts the tree back`, async () => {
    const { status, report, names } = await explored(`${kind} "$careful" "$check"`);
    expect([status, names]).toEqual([0, "notes"]);
    expect(report).toMatchObject({ model: "linux", isComplete: true, findings: [] });
    expect(report.states).toBeGreaterThan(0);
    expect(report.notes).toBeArray();
    expect(report).not.toHaveProperty("problem");
  });
}

test("explore crashes exits with 1 for a finding, and reports its calls", async () => {
  const { status, report, names } = await explored('crashes "$careless" "$check"');
  expect([status, names]).toEqual([1, "notes"]);
  const [finding] = report.findings;
  expect(finding.models).toContainValues(["linux", "posix"]);
  expect(finding.calls).toContainEqual(expect.objectContaining({ op: "write", path: "tmp", fate: "lost" }));
  expect(finding.calls).toContainEqual(
    expect.objectContaining({ op: "rename", path: "tmp", to: "notes", fate: "kept" }),
  );
  expect(finding.calls.find(({ op }) => op === "write").detail).toEqual(TEXT);
  expect(finding).toMatchObject({
    id: TEXT,
    output: expect.stringContaining("damaged"),
    remedy: TEXT,
    isAfterCrash: true,
  });
});

test("explore errors tells a finding that needs no crash", async () => {
  const { status, report } = await explored(`errors 'echo new > notes' "$check"`);
  expect(status).toBe(1);
  const calls = report.findings.filter(({ isAfterCrash }) => isAfterCrash === false).flatMap(({ calls }) => calls);
  expect(calls).toContainEqual(expect.objectContaining({ op: "write", path: "notes", fate: "failed" }));
});

test("a write can be torn", async () => {
  const { report } = await explored(`head -c 2048 /dev/zero > mnt/page; head -c 2048 /dev/urandom > new; cp mnt/page old
    crashes 'dd if="$WORK/new" of=page bs=2048 conv=notrunc' 'cmp -s page "$WORK/old" || cmp -s page "$WORK/new"'`);
  expect(report.findings[0].calls).toContainEqual(expect.objectContaining({ op: "write", fate: "torn" }));
});

test("--model posix is stricter than linux, which is the default", async () => {
  // Only Linux makes a new file's name durable when the file is synced.
  const command = `crashes 'echo new > new && sync new && echo saved' 'test -s new || ! grep -q saved'`;
  await expectSteps(SETUP, [`status ${command}; status ${command} --model linux`, "0 0"]);
  const { status, report } = await explored(`${command} --model posix`);
  expect([status, report.model, report.findings[0].models]).toEqual([1, "posix", ["posix"]]);
});

test("the check reads what was printed before the crash, and memfsd sync keeps a promise", () =>
  expectSteps(
    SETUP,
    [`status crashes 'echo new > tmp && sync tmp && mv tmp notes && echo saved' "$check"`, "1"],
    [`status crashes 'echo new > tmp && sync tmp && mv tmp notes && memfsd sync . && echo saved' "$check"`, "0"],
  ));

test("--max-states takes a sample, which --seed repeats", async () => {
  const sample = `crashes 'for name in a b c d e f g h; do echo $name > $name; done' 'grep -r "" . | sort >> "$WORK/seen"' --max-states 5`;
  const { status, report } = await explored(sample);
  expect([status, report.isComplete]).toEqual([0, false]);
  expect(report.notes).toContainEqual(TEXT);
  await expectSteps(SETUP, `${sample} --seed 7; mv seen first; ${sample} --seed 7`, ["status cmp first seen", "0"]);
});

test("--replay leaves the state of a finding in the mount", () =>
  expectSteps(
    SETUP,
    `crashes "$careless" "$check" --json > report || true; id=$(grep -oP '"id": ?"\\K[^"]+' report | sed -n 1p)`,
    ["cat mnt/notes", "old"],
    ['status memfsd explore crashes mnt --replay "$id"; cd mnt; status sh -c "$check" < /dev/null', "0 1"],
    ["status memfsd explore crashes mnt --replay no-such-id", "2"],
  ));

const NO_VERDICT = {
  "the workload fails": `crashes "$careful; exit 1" "$check"`,
  "the check fails before the workload": `crashes "$careful" 'grep -q new notes'`,
  "the check fails after the workload": `crashes "$careful" 'grep -q old notes'`,
  "the workload outlasts --timeout": `crashes "$careful; sleep 600" "$check" --timeout 300ms`,
  "the workload does not repeat its calls": `errors 'if mkdir "$WORK/ran"; then echo 1 > first; fi' "$check"`,
  "the record outgrows --snapshot-size": `memfsd unmount mnt; memfsd mnt --daemon --size 4M --snapshot-size 1M --faults
    echo old > mnt/notes; crashes 'for _ in 1 2 3 4; do head -c 1M /dev/urandom > large; done' "$check"`,
};

for (const [name, command] of Object.entries(NO_VERDICT)) {
  test(`there is no verdict if ${name}`, async () => {
    const { status, report, names } = await explored(command);
    expect([status, names]).toEqual([2, "notes"]);
    expect(report).toMatchObject({ findings: [], problem: TEXT });
  });
}

test("a wrong command line or mount exits with 2", () =>
  expectSteps(
    SETUP,
    ['status crashes "$careful" "$check" --model no-such-model', "2"],
    ['status crashes "$careful" "$check" --no-such-flag', "2"],
    ['status crashes "$careful" "$check" --timeout soon', "2"],
    ['memfsd fault add mnt --op mknod --power-cut before >&2; status crashes "$careful" "$check"', "2"],
    ['memfsd unmount mnt; memfsd mnt --daemon --size 1M; echo old > mnt/notes; status errors "$careful" "$check"', "2"],
  ));

test("--timeout takes seconds or a unit, and a check that hangs only after a crash is a finding", () =>
  expectSteps(
    SETUP,
    ['for time in 30 2m 1h; do status crashes "$careful" "$check" --timeout $time; done', "0 0 0"],
    [`status crashes "$careless" 'test -s notes || sleep 600' --timeout 2`, "1"],
  ));

test("a mount that is being explored refuses what would disturb that, and is as it was after Ctrl-C", () =>
  expectSteps(
    `${SETUP}; memfsd snapshot mnt clean`,
    `env --default-signal memfsd explore crashes mnt --workload 'echo new > notes; touch "$WORK/begun"; sleep 600' --check "$check" &
     await test -e begun`,
    ['status crashes "$careful" "$check"; status memfsd restore mnt clean; status memfsd power-cut mnt', "2 1 1"],
    "kill -INT $!; wait $! || code=$?",
    ["echo $code; cat mnt/notes", "130 old"],
  ));
