import { expect, test } from "bun:test";
import { mount } from "memfsd/test";

test("sync reports a failing disk", async () => {
  await using fs = await mount({ size: "1M", files: { "data/notes.txt": "first" }, faults: true });
  await fs.fault({ op: "fsync", path: "data/**", errno: "EIO" });
  expect(Bun.spawnSync(["sync", `${fs.path}/data/notes.txt`]).success).toBe(false);
});
