/** What 0.1.0 tells programs: JSON, metrics and HTTP routes. Further fields, metrics and labels are allowed. */
import { expect } from "bun:test";
import { freeAddress, shell, withShell } from "./shell.ts";

const { test } = withShell("curl");
const NUMBER = expect.any(Number);

test("status --json", async () => {
  const [pid, json] = await shell(`memfsd mnt --size 1M --inodes 100 --snapshot-size 2M --faults & echo $!
    memfsd status mnt --wait 20 >&2; memfsd snapshot mnt empty; memfsd fault add mnt --op mkdir --errno EROFS >&2
    head -c 8k /dev/zero > mnt/file; ! mkdir mnt/refused
    memfsd status mnt --json`);
  const status = JSON.parse(json);
  expect(structuredClone(status)).toMatchObject({
    version: expect.stringMatching(/^\d+\.\d+\.\d+/),
    pid: Number(pid),
    uptimeSeconds: NUMBER,
    cache: "none",
    bytes: { used: 8192, allowed: 1 << 20 },
    inodes: { used: 2, allowed: 100 },
    memory: { daemon: NUMBER, data: NUMBER, limit: NUMBER },
    requests: { waiting: 0, byOperation: { MKDIR: { EROFS: 1 }, WRITE: { ok: NUMBER } }, seconds: NUMBER },
    snapshots: { names: ["empty"], bytes: { used: NUMBER, allowed: 2 << 20 } },
    faults: { rules: 1, isPowerOff: false, unsynced: { bytes: 8192 } },
  });

  const { requests, memory, faults } = status;
  const results = Object.values(requests.byOperation).flatMap(Object.entries);
  const sum = (entries) => entries.reduce((total, [, count]) => total + count, 0);
  expect([requests.total, requests.failed]).toEqual([sum(results), sum(results.filter(([name]) => name !== "ok"))]);
  for (const key of ["seconds", "count"]) {
    const column = requests.latency.map((bucket) => bucket[key]);
    expect(column.at(-1)).toBeGreaterThan(0);
    expect(column).toEqual(column.toSorted((a, b) => a - b));
  }
  expect(status.uptimeSeconds).toBeLessThan(45);
  expect(memory.daemon).toBeWithin(1 << 20, memory.limit);
  expect(faults.unsynced.count).toBe(faults.unsynced.items.length);
  expect(faults.unsynced.items.map(({ path, what }) => `${path} ${what}`)).toContainValues(["file name", "file data"]);
});

test("fault list --json", async () => {
  const [id, json] = await shell(`memfsd mnt --daemon --size 1M --faults
    memfsd fault add mnt --op mkdir,rmdir --path 'a*' --after 1 --times 1 --probability 1 --seed 4 --errno EIO --delay 1
    memfsd fault add mnt --op read --short 3 --hold >&2; memfsd fault add mnt --op write --corrupt >&2
    memfsd fault add mnt --op fsync --power-cut after --stay-off >&2
    ! mkdir mnt/a1 mnt/a2 mnt/a3 mnt/b
    memfsd fault list mnt --json`);
  expect(JSON.parse(json)).toMatchObject([
    {
      id: Number(id),
      rule: { op: ["mkdir", "rmdir"], path: "a*", after: 1, times: 1, probability: 1, seed: 4, errno: "EIO", delay: 1 },
      matched: 3,
      fired: 1,
      waiting: 0,
      lastCall: { op: "mkdir", path: "a2" },
    },
    { rule: { short: 3, hold: true }, matched: 0, fired: 0 },
    { rule: { corrupt: true } },
    { rule: { powerCut: "after", stayOff: true } },
  ]);
});

test("trace --json, which ends with the mount", async () => {
  const start = Date.now();
  const [pid, ...lines] = await shell(`memfsd mnt --daemon --size 1M --faults; mkdir -p mnt/a/b
    memfsd trace mnt --json --op write,rename,rmdir,symlink --path 'a*' > calls &
    traced() { ln -sf x mnt/a-probe; rm mnt/a-probe; test -s calls; }; await traced
    echo $$; { printf 12; printf 345; } > mnt/a1; echo other > mnt/b; mv mnt/a1 mnt/a2; ! rmdir mnt/a
    await grep -q rmdir calls; memfsd unmount mnt; wait $!; grep -v symlink calls`);
  const records = lines.map((line) => JSON.parse(line));
  expect(records[0].time).toBeWithin(start - 1000, Date.now() + 1000);
  expect(records).toMatchObject([
    { pid: Number(pid), op: "write", path: "a1", offset: 0, bytes: 2, result: "ok", duration: NUMBER },
    { op: "write", path: "a1", offset: 2, bytes: 3, result: "ok" },
    { op: "rename", path: "a1", to: "a2", result: "ok" },
    { op: "rmdir", path: "a", result: "ENOTEMPTY" },
  ]);
});

test("/healthz and /metrics are read-only, and no limit means no metric", async () => {
  const address = freeAddress();
  const lines = await shell(`memfsd mnt --daemon --size 0 --inodes 0 --listen ${address}
    code() { curl -so /dev/null -w '%{http_code}\\n' "\${@:2}" http://${address}$1; }
    code /healthz; code /healthz --head; code /metrics; code /metrics -X POST; code /no-such-page
    curl -s http://${address}/metrics | grep -oE '^memfsd_(used|limit)_(bytes|inodes)' | sort | xargs`);
  expect(lines).toEqual(["200", "200", "200", "405", "404", "memfsd_used_bytes memfsd_used_inodes"]);
});

test("each metric keeps its name, type, labels and meaning", async () => {
  const address = freeAddress();
  const [json, ...lines] = await shell(`
    memfsd mnt --daemon --size 1M --inodes 100 --snapshot-size 2M --listen ${address}
    head -c 12k /dev/zero > mnt/old; memfsd snapshot mnt old; rm mnt/old
    head -c 8k /dev/zero > mnt/file; mkdir -p mnt/a/b; ! rmdir mnt/a
    memfsd status mnt --json; curl -s -w '%{content_type}' http://${address}/metrics`);
  const { version, memory, snapshots } = JSON.parse(json);
  /** The value of the first sample that has at least these labels. */
  const sample = (name, ...labels) => {
    const named = lines.filter((line) => line.split(/[{ ]/)[0] === `memfsd_${name}`);
    const found = named.find((line) => labels.every((label) => line.split(/[{,}]/).includes(label)));
    return Number(found?.split(" ").at(-1));
  };

  const exact = {
    used_bytes: 8192,
    limit_bytes: 1 << 20,
    used_inodes: 4,
    limit_inodes: 100,
    waiting_requests: 0,
    snapshot_bytes: snapshots.bytes.used,
    snapshot_limit_bytes: 2 << 20,
    data_memory_bytes: memory.data,
    memory_limit_bytes: memory.limit,
  };
  expect(Object.fromEntries(Object.keys(exact).map((name) => [name, sample(name)]))).toEqual(exact);
  expect(sample("snapshot_bytes")).toBeGreaterThanOrEqual(12 << 10);
  expect(sample("daemon_memory_bytes")).toBeWithin(1 << 20, memory.limit);
  expect(sample("uptime_seconds")).toBeWithin(0, 45);
  expect(sample("build_info", `version="${version}"`)).toBe(1);
  expect(sample("requests_total", 'operation="MKDIR"', 'errno="ok"')).toBe(2);
  expect(sample("requests_total", 'operation="RMDIR"', 'errno="ENOTEMPTY"')).toBe(1);
  expect(sample("request_duration_seconds_count")).toBeGreaterThan(3);
  expect(sample("request_duration_seconds_bucket", 'le="+Inf"')).toBe(sample("request_duration_seconds_count"));
  expect(sample("request_duration_seconds_sum")).toBeWithin(Number.MIN_VALUE, 45);

  const gauges = [...Object.keys(exact), "daemon_memory_bytes", "uptime_seconds", "build_info"];
  const types = [
    ...gauges.map((name) => `${name} gauge`),
    "requests_total counter",
    "request_duration_seconds histogram",
  ];
  for (const type of types) expect(lines).toContain(`# TYPE memfsd_${type}`);
  expect(lines.at(-1)).toStartWith("text/plain; version=0.0.4");
});
