import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { mount } from "memfsd/test";
import { memfsd, scratchDirectory } from "../../support/cli.ts";
import { needs } from "../../support/requirements.ts";

const faulty = () => mount({ size: "1M", faults: true });
const crashTest = (fs, workload, check, ...flags) =>
  memfsd("crash-test", fs.path, "--workload", workload, "--check", check, ...flags);

needs("fuse").describe("a crash test", () => {
  test("names the script that outlasts --timeout", async () => {
    await using fs = await faulty();
    for (const [workload, check, message] of [
      ["sleep 60", "true", "the workload timed out though the power is on: it did not end within 0.5 s."],
      ["until mkdir a; do sleep 1; done", "true", "the workload timed out at crash point 1, before mkdir of a"],
      ["true", "sleep 60 &", "the check timed out at crash point 1, after the workload"],
    ]) {
      const result = await crashTest(fs, workload, check, "--timeout", "500ms");
      expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
    }
    expect(await fs.faults()).toEqual([]);
  });

  test.each([[[]], [["--timeout", "30"]]])("with %j passes on all output, and kills nothing", async (flags) => {
    await using fs = await faulty();
    using outside = scratchDirectory();
    const fifo = `${outside.path}/fifo`;
    const workload = `mkfifo ${fifo}; (cd /; echo alive > ${fifo}) > /dev/null 2>&1 & head -c 3000000 /dev/zero | tr '\\0' '\\377'`;
    const check = `test $(tr -cd '\\377' | wc -c) = 3000000 && timeout 5 grep -q alive ${fifo}`;
    expect(await crashTest(fs, workload, check, ...flags)).toMatchObject({ status: 0, stderr: "" });
  });

  test("names the function that outlasts `timeout`", async () => {
    await using fs = await faulty();
    const quick = { workload: () => writeFileSync(`${fs.path}/a`, "a"), check() {} };
    const failure = (test) => fs.crashTest({ ...quick, timeout: 200, ...test }).catch(({ message }) => message);
    expect(await failure({ workload: () => new Promise(() => {}) })).toContain("the workload timed out");
    expect(await failure({ workload() {}, check: () => Bun.sleepSync(250) })).toContain("the check timed out at crash");
    expect(await failure({ timeout: 0 })).toContain('invalid timeout "0"');
    expect((await fs.crashTest({ ...quick, timeout: 30_000 })).points).toBeGreaterThan(1);
  });
});
