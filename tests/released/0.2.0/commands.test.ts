/** The commands, flags, settings, JSON and metrics that 0.2.0 added, apart from exploring and CSI. */
import { expect } from "bun:test";
import { expectSteps, freeAddress, shell, withShell } from "../shell.ts";

const { test } = withShell();
const MOUNT = "memfsd mnt --daemon --size 1M";
const FAULTY = `${MOUNT} --faults`;

test("help, version and umount are commands", () =>
  expectSteps(
    ["status diff <(memfsd version) <(memfsd --version); status diff <(memfsd help) <(memfsd --help)", "0 0"],
    ["memfsd help unmount | grep -oe --lazy | uniq", "--lazy"],
    [`${MOUNT}; memfsd umount mnt; mounts`, "0"],
    ["mount -t tmpfs -o size=1M tmpfs mnt; status memfsd umount mnt; mounts", "1 1"],
  ));

test("a directory with the name of a later command is still mounted", () =>
  expectSteps(
    "mkdir sync; memfsd sync --daemon --size 1M --faults; memfsd list --mkdir --daemon --size 2M",
    ["stat -f -c %b sync list", "256 512"],
    ["status memfsd sync ./sync", "0"],
  ));

test("list --json tells each mount's use and state", async () => {
  const [work, pid, ...lists] = await shell(`echo "$WORK"; mkdir dead stuck
    serve() { memfsd mount "$@" & memfsd status "$1" --wait 20 >&2; }
    serve mnt --size 1M --inodes 100; echo $!; head -c 8k /dev/zero > mnt/file
    # The checkout may lie where other users cannot go.
    touch reachable; mount --bind "$BINARY" reachable; user ./reachable list --json
    serve dead --size 1M; kill -KILL $!; wait $! || true
    serve stuck --size 1M; kill -STOP $!
    memfsd list --json`);
  const [ofUser, ofRoot] = lists.map((json) => JSON.parse(json));
  const entry = (list, name) => list.find(({ path }) => path === `${work}/${name}`);
  const untold = { owner: 0, pid: null, bytes: null, inodes: null };
  expect(entry(ofRoot, "mnt")).toMatchObject({
    owner: 0,
    state: "alive",
    pid: Number(pid),
    bytes: { used: 8192, allowed: 1 << 20 },
    inodes: { used: 2, allowed: 100 },
  });
  expect(entry(ofRoot, "dead")).toMatchObject({ ...untold, state: "dead" });
  expect(entry(ofRoot, "stuck")).toMatchObject({ state: "stuck", bytes: null, inodes: null });
  expect(entry(ofUser, "mnt")).toMatchObject({ ...untold, state: "unknown" });
});

test("sync makes the whole tree durable, and needs --faults", () =>
  expectSteps(
    [`${MOUNT}; status memfsd sync mnt; memfsd unmount mnt`, "1"],
    `${FAULTY}; mkdir mnt/a; echo kept > mnt/a/file; memfsd sync mnt; echo lost >> mnt/a/file`,
    ["memfsd power-cut mnt; cat mnt/a/file", "kept"],
  ));

test("after a failed fsync with --drop-data, the data is readable but a retry does not save it", () =>
  expectSteps(
    `${FAULTY}; echo old > mnt/file; memfsd sync mnt; echo new 1<> mnt/file`,
    "memfsd fault add mnt --op fsync --errno EIO --times 1 --drop-data",
    [`memfsd fault list mnt --json | grep -cE '"dropData": ?true'`, "1"],
    ["errno sync mnt/file; errno sync mnt/file; cat mnt/file", "Input/output error ok new"],
    ["memfsd power-cut mnt; cat mnt/file", "old"],
  ));

test("crash-test fails a run that outlasts --timeout", () =>
  expectSteps(
    FAULTY,
    ["status memfsd crash-test mnt --workload 'mkdir a' --check ls --timeout 1m", "0"],
    ["status memfsd crash-test mnt --workload 'mkdir b' --check 'ls; sleep 600' --timeout 200ms", "1"],
  ));

test("resize takes --size, and a size may have a space and a B", () =>
  expectSteps(MOUNT, ["memfsd resize mnt --size '2 MB'; stat -f -c %b mnt", "512"]));

test("variables are read as an env file leaves them, and an unknown one only warns", () =>
  expectSteps(
    `MEMFSD_SIZE=$' "2m"\\r' MEMFSD_CACHE=WriteBack MEMFSD_NO_SUCH=1 memfsd mnt --daemon 2> log`,
    ["stat -f -c %b mnt; memfsd status mnt --json | grep -o writeback", "512 writeback"],
    ["grep -o MEMFSD_NO_SUCH log | uniq", "MEMFSD_NO_SUCH"],
  ));

test("-o auto_unmount removes the mount of a killed daemon, and -o idmap is taken", () =>
  expectSteps(
    "memfsd mnt --size 1M -o auto_unmount,idmap & memfsd status mnt --wait 20",
    ["mounts", "1"],
    'kill -KILL $!; gone() { test "$(mounts)" = 0; }; await gone',
    ["mounts", "0"],
  ));

test("--mkdir removes its directory again if the start fails", () =>
  expectSteps(["status memfsd mount new --mkdir --size 1M --seed missing; status test -e new", "1 1"]));

withShell("gzip", "zstd", "xz", "bzip2").test("a seed may be compressed, and come from stdin", () =>
  expectSteps("mkdir tree; echo seeded > tree/file", [
    `for tool in gzip zstd xz bzip2; do
       tar -cC tree . | $tool | memfsd run --size 1M --seed - -- sh -c 'cat $TMPDIR/file'
     done`,
    "seeded seeded seeded seeded",
  ]),
);

withShell("curl", "ip").test("--listen '*:PORT' serves every address", () =>
  // A network namespace of its own has no address but those of the loopback.
  expectSteps([
    `unshare --net sh -ec 'ip link set lo up; memfsd mnt --daemon --size 1M --listen "*:9180"
       curl -so /dev/null -w "%{http_code} " http://127.0.0.1:9180/healthz -o /dev/null http://127.0.0.2:9180/healthz'`,
    "200 200",
  ]),
);

withShell("curl").test("status and the metrics tell the overdraft and what was lost", async () => {
  const address = freeAddress();
  const [json, ...lines] = await shell(`${MOUNT} --listen ${address}
    memfsd status mnt --json; curl -s http://${address}/metrics`);
  const { overdraft, lostBytes } = JSON.parse(json);
  expect([overdraft.used, overdraft.pastQuotas, lostBytes]).toEqual([0, 0, 0]);
  expect(overdraft.allowed).toBeGreaterThan(0);
  for (const [name, type, value] of [
    ["memfsd_overdraft_bytes", "gauge", 0],
    ["memfsd_overdraft_limit_bytes", "gauge", overdraft.allowed],
    ["memfsd_past_quota_bytes", "gauge", 0],
    ["memfsd_lost_bytes_total", "counter", 0],
  ]) {
    expect(lines).toContain(`# TYPE ${name} ${type}`);
    expect(lines.find((line) => line.split(/[{ ]/)[0] === name)).toEndWith(` ${value}`);
  }
});
