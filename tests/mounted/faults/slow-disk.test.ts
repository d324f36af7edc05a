/** What ends the wait for a latency, a bandwidth or a rate. `tests/unit/pace.test.ts` has how long it lasts. */
import { expect, test } from "bun:test";
import { readFileSync, statSync } from "node:fs";
import { memfsd } from "../../support/cli.ts";
import { faulty } from "../../support/exploring.ts";
import { until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const HOUR_MS = 3_600_000;
const FILES = { slow: "x".repeat(100_000), fast: "fast" };
const CRAWLS = [{ latency: HOUR_MS }, { bandwidth: 1 }, { iops: 0.001 }];

/** Python's own calls would retry after EINTR, and hide it. */
const CALLER = `
import ctypes, errno, os, resource, signal, sys
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
signal.signal(signal.SIGUSR1, lambda *_: None)
libc, buffer, fd = ctypes.CDLL(None, use_errno=True), ctypes.create_string_buffer(100000), os.open("slow", os.O_RDWR)
calls = dict(open=(b"slow", 0), read=(fd, buffer, 100000), write=(fd, b"y", 1), fsync=(fd,), mkdir=(b"new", 0o755))
result = getattr(libc, sys.argv[1])(*calls[sys.argv[1]])
print("ok" if result >= 0 else errno.errorcode[ctypes.get_errno()])`;

const waitingCaller = async (fs, op, fields) => {
  const rule = await fs.fault({ op, path: "{slow,new}", ...fields });
  const caller = Bun.spawn(["python3", "-c", CALLER, op], { cwd: fs.path });
  await rule.waiting();
  return { rule, caller };
};

const sendHandledSignal = async (fs, caller) => {
  caller.kill("SIGUSR1");
  await until("the daemon is told", async () => (await fs.status()).requests.byOperation.INTERRUPT !== undefined);
};

needs("fuse", "python3").describe("a slow call", () => {
  test.each(["open", "read", "write", "fsync", "mkdir"])("to %s outlasts a handled signal", async (op) => {
    await using fs = await faulty(FILES);
    const { rule, caller } = await waitingCaller(fs, op, { latency: HOUR_MS, after: op === "open" ? 1 : 0 });
    await sendHandledSignal(fs, caller);
    expect(await fs.faults()).toMatchObject([{ waiting: 1 }]);
    await rule.remove();
    expect(await caller.stdout.text()).toBe("ok\n");
  });

  test.each([
    ["SIGKILL", false],
    ["SIGTERM", false],
    ["SIGQUIT", false],
    ["SIGKILL", true],
    ["SIGTERM", true],
  ])("lets its caller die of %s (after a handled signal: %p), through a slow close too", async (signal, isSecond) => {
    await using fs = await faulty(FILES);
    const { caller } = await waitingCaller(fs, "write", { latency: HOUR_MS });
    await fs.fault({ op: "close", path: "slow", latency: HOUR_MS });
    if (isSecond) await sendHandledSignal(fs, caller);
    caller.kill(signal);
    await caller.exited;
    await fs.clearFaults();
    expect([caller.signalCode, readFileSync(`${fs.path}/slow`, "utf8")]).toEqual([signal, FILES.slow]);
  });

  test.each(CRAWLS)("under %j slows no other, and goes on when the rule is removed", async (crawl) => {
    await using fs = await faulty(FILES);
    const { rule, caller } = await waitingCaller(fs, "read", crawl);
    expect([readFileSync(`${fs.path}/fast`, "utf8"), statSync(`${fs.path}/slow`).size]).toEqual(["fast", 100_000]);
    await rule.remove();
    expect(await caller.stdout.text()).toBe("ok\n");
  });

  test.each([
    ["a release", ({ rule }) => rule.release(), "ENOSPC\n"],
    ["a restore", ({ fs }) => fs.restore("clean"), "EIO\n"],
    ["a power cut", ({ fs }) => fs.powerCut(), "EIO\n"],
    ["unmount", ({ fs }) => memfsd("unmount", "--lazy", fs.path), "ENOSPC\n"],
  ])("with an errno ends by %s", async (_, end, printed) => {
    await using fs = await faulty(FILES);
    await fs.snapshot("clean");
    const { rule, caller } = await waitingCaller(fs, "write", { iops: 0.001, errno: "ENOSPC" });
    await end({ fs, rule });
    expect(await caller.stdout.text()).toBe(printed);
  });

  test("of a killed caller leaves its turn to the next", async () => {
    await using fs = await faulty({ ...FILES, new: "x" });
    const { rule, caller } = await waitingCaller(fs, "read", { bandwidth: 100 });
    const next = Bun.spawn(["cat", "new"], { cwd: fs.path });
    await rule.waiting(2);
    caller.kill("SIGKILL");
    expect(await next.stdout.text()).toBe("x");
    await caller.exited;
  });
});

needs("fuse").test("a place and a speed are given with units, and listed", async () => {
  await using fs = await faulty(FILES);
  const add = (flags) => memfsd("fault", "add", fs.path, ...flags.split(" "));
  await add("--latency 1ms-0.05s --bandwidth 10M --iops 200");
  await add("--offset 1M --length 4K --latency 5");
  await add("--op mkdir --delay 2s");
  expect(readFileSync(`${fs.path}/slow`, "utf8")).toBe(FILES.slow);
  expect((await memfsd("fault", "list", fs.path)).stdout.replace(/ \(.*/g, "")).toBe(
    "1: latency=1ms-50ms bandwidth=10M iops=200\n2: offset=1M length=4K latency=5ms\n3: op=mkdir delay=2000\n",
  );
  expect(JSON.parse((await memfsd("fault", "list", fs.path, "--json")).stdout)).toMatchObject([
    { rule: { latency: [1, 50], bandwidth: "10M", iops: 200 } },
    { rule: { offset: "1M", length: "4K", latency: 5 } },
    { rule: { delay: 2000 } },
  ]);
  for (const time of ["soon", "1-2s", "1-2-3", "5ms-"]) {
    expect((await add(`--latency ${time}`)).stderr).toContain("1ms-50ms");
  }
});
