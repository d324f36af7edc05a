import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { canMount, mount } from "memfsd/test";

test.skipIf(!canMount())("a child process sorts the list", async () => {
  await using fs = await mount({ files: { "in/list.txt": "pear\napple\n" } });
  await Bun.$`sort -o sorted.txt in/list.txt`.cwd(fs.path);
  expect(await fs.tree()).toEqual({ "in/list.txt": "pear\napple\n", "sorted.txt": "apple\npear\n" });
});

test("the disk is full, until it grows", async () => {
  await using fs = await mount({ size: "1M" });
  const save = () => writeFileSync(`${fs.path}/large`, new Uint8Array(2 << 20));
  expect(save).toThrow("ENOSPC");
  await fs.resize("4M");
  save();
  expect((await fs.status()).bytes).toEqual({ used: 2 << 20, allowed: 4 << 20 });
});
