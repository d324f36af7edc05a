import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { mount } from "memfsd/test";

test("a hundred delayed calls wait at once, while another file is served", async () => {
  const slow = Array.from({ length: 100 }, (_, index) => `slow/${index}`);
  const files = Object.fromEntries([...slow, "fast"].map((path) => [path, path]));
  await using fs = await mount({ faults: true, files });
  const rule = await fs.fault({ op: "read", path: "slow/*", delay: 60_000 });

  const readers = slow.map((path) => Bun.spawn(["cat", path], { cwd: fs.path }));
  await rule.waiting(100);
  expect(readFileSync(`${fs.path}/fast`, "utf8")).toBe("fast");
  expect(await fs.faults()).toMatchObject([{ waiting: 100 }]);

  await rule.remove();
  expect(await Promise.all(readers.map(({ stdout }) => stdout.text()))).toEqual(slow);
}, 60_000);
