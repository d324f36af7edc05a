import { expect, test } from "bun:test";
import { join } from "node:path";
import { inUserSandbox, memfsd, runCommand, scratchDirectory, statusOf } from "../../support/cli.ts";
import { mountMemfsd, mountsAt, overfill } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const occupyPort = () => Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response() });

const monitored = async () => {
  const placeholder = occupyPort();
  const address = `127.0.0.1:${placeholder.port}`;
  await placeholder.stop();
  const mount = await mountMemfsd(["--size", "1M", "--inodes", "100", "--listen", address]);
  await statusOf(mount.path);
  return { ...mount, get: (path, options) => fetch(`http://${address}${path}`, options) };
};

needs("fuse", "promtool").test("/metrics has use, limits, requests and latency, and passes promtool", async () => {
  await using mount = await monitored();
  overfill(join(mount.path, "file"), 2 ** 20);
  const metrics = await (await mount.get("/metrics")).text();
  expect(metrics.split("\n")).toEqual(
    expect.arrayContaining([
      "memfsd_used_bytes 1048576",
      "memfsd_limit_bytes 1048576",
      "memfsd_used_inodes 2",
      "memfsd_limit_inodes 100",
      'memfsd_requests_total{operation="WRITE",errno="ENOSPC"} 1',
      expect.stringMatching(/^memfsd_request_duration_seconds_bucket\{le="0.001"\} [1-9]/),
    ]),
  );
  const checked = await runCommand(["promtool", "check", "metrics"], { stdin: Buffer.from(metrics) });
  expect(checked).toEqual({ status: 0, stdout: "", stderr: "" });
});

needs("fuse").describe("--listen", () => {
  test("serves /healthz, and nothing that changes anything", async () => {
    await using mount = await monitored();
    const answers = [
      mount.get("/healthz"),
      mount.get("/metrics", { method: "POST" }),
      mount.get("/resize", { method: "POST", body: '{"size":"2M"}' }),
      mount.get("/healthz", { headers: { padding: "x".repeat(100_000) } }),
    ];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([200, 405, 404, 431]);
  });

  test("answers a flood of scrapes", async () => {
    await using mount = await monitored();
    const answers = await Promise.all(Array.from({ length: 200 }, () => mount.get("/metrics")));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200]));
  });
});

test("a port that is taken is named, and nothing is mounted", async () => {
  using directory = scratchDirectory();
  using taken = occupyPort();
  const { status, stderr } = await memfsd(directory.path, "--size", "1M", "--listen", `127.0.0.1:${taken.port}`);
  expect([status, stderr]).toEqual([1, expect.stringContaining(`cannot listen on 127.0.0.1:${taken.port}`)]);
  expect(mountsAt(directory.path)).toEqual([]);
});

needs("root", "fuse", "curl", "ip").test("the host * is served on IPv4 and on IPv6", async () => {
  // A network namespace of its own has only loopback addresses.
  const { stdout, stderr } = await inUserSandbox(`
    unshare --net bash -ec '
      ip link set lo up
      "$MEMFSD" mnt --size 1M --listen "*:9180" --daemon
      for host in 127.0.0.1 "[::1]"; do curl --silent --noproxy "*" "$host:9180/healthz" || echo failed; done
      "$MEMFSD" unmount mnt'`);
  expect([stdout, stderr]).toEqual(["ok\nok\n", ""]);
});
