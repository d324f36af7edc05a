import { expect, test } from "bun:test";
import { canSkipOpen, keepsRefusedWrites } from "../../src/protocol/kernel-bugs.ts";

test.each([
  "5.4.0-216-generic",
  "5.10.0-36-amd64",
  "5.15.195",
  "5.15.198",
  "6.1.157",
  "6.1.160",
  "6.6.114",
  "6.6.120",
  "6.8.12",
  "6.12.64",
  "6.12.73+deb13-amd64",
  "6.18.3",
  "6.19.0",
  "6.19.0-9-generic",
  "7.0.1",
])("Linux %s is free of the read-ahead deadlock", (release) => {
  expect(canSkipOpen(release, "")).toBe(true);
});

test.each([
  "5.15.196",
  "5.15.197",
  "6.1.158",
  "6.1.159-1.amzn2023",
  "6.6.115",
  "6.6.119",
  "6.9.0",
  "6.11.11",
  "6.12.48+deb13-amd64",
  "6.12.63",
  "6.13.0",
  "6.17.13",
  "6.18-rc3",
  "6.18.2-arch1",
])("Linux %s has the read-ahead deadlock", (release) => {
  expect(canSkipOpen(release, "")).toBe(false);
});

test.each([
  ["6.1.0-40-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.153-1 (2025-09-20)", true],
  ["6.1.0-41-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.158-1 (2025-11-09)", false],
  ["6.1.0-50-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.170-1", true],
  ["6.1.0-50-amd64", "#1 SMP", false],
  ["5.15.0-160-generic", "#170-Ubuntu SMP Ubuntu 5.15.0-160.170-generic 5.15.189", true],
  ["5.15.0-170-generic", "#180-Ubuntu SMP Ubuntu 5.15.0-170.180-generic 5.15.196", false],
  ["6.8.0-100-generic", "#100-Ubuntu SMP Ubuntu 6.8.0-100.100-generic 6.8.12", false],
  ["5.14.0-570.el9.x86_64", "#1 SMP PREEMPT_DYNAMIC", false],
  ["6.12.0-55.el10.x86_64", "#1 SMP PREEMPT_DYNAMIC", false],
])("%s hides its patch level, and is trusted only if its build (%s) clears it", (release, build, expected) => {
  expect(canSkipOpen(release, build)).toBe(expected);
});

test("the cache keeps refused writes from Linux 7.3", () => {
  const releases = ["6.18.44", "7.2.12+deb13-cloud-amd64", "7.3.0-rc1", "7.10.1", "8.0.0"];
  expect(releases.map(keepsRefusedWrites)).toEqual([false, false, true, true, true]);
});
