import { expect, test } from "bun:test";
import { mount } from "memfsd/test";

test("a child process sees EIO on exactly the chosen call and path", async () => {
  await using fs = await mount({ faults: true, files: { "data/a.db": "a", "data/b.txt": "b" } });
  const rule = await fs.fault({ op: "open", path: "**/*.db", errno: "EIO", after: 1, times: 1 });

  const cat = ["cat", "data/a.db", "data/b.txt", "data/a.db", "data/b.txt", "data/a.db"];
  const { stdout, stderr } = Bun.spawnSync(cat, { cwd: fs.path, env: { ...process.env, LC_ALL: "C" } });
  expect(`${stdout}`).toBe("abba");
  expect(`${stderr}`).toBe("cat: data/a.db: Input/output error\n");
  expect(await rule.fired()).toBe(1);
});
