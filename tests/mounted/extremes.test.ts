import { expect, test } from "bun:test";
import { readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mount } from "memfsd/test";
import { scratchDirectory } from "../support/cli.ts";
import { run } from "../support/commands.ts";
import { MiB } from "../support/files.ts";
import { mountFixture } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";

needs("fuse").test(
  "a tree 10,000 directories deep is walked, cut, restored, exported, seeded and deleted",
  async () => {
    using directory = scratchDirectory();
    const archive = join(directory.path, "deep.tar");
    const deep = `${"d/".repeat(10_000)}file`;
    await using faulty = await mount({ size: "1M", faults: true, files: { [deep]: "bottom" } });
    await faulty.snapshot("deep");
    run(["mv", "d", "lost"], { cwd: faulty.path });
    run(["sh", "-c", "mkdir new; mv lost new; sync ."], { cwd: faulty.path });
    await faulty.powerCut();
    expect(await faulty.tree()).toEqual({ new: { type: "directory" } });
    await faulty.restore("deep");
    await faulty.export(archive);

    await using fs = await mountFixture({ size: "1M", seed: archive });
    await fs.snapshot("deep");
    await using trace = await fs.trace({ op: "unlink" });
    expect(run(["find", "-name", "file", "-printf", "%d %s"], { cwd: fs.path })).toBe("10001 6");
    run(["rm", "-r", "d"], { cwd: fs.path });
    expect([(await fs.status()).inodes.used, await trace.records()]).toMatchObject([1, [{ path: deep }]]);
    await fs.restore("deep");
    expect(await fs.tree()).toEqual({ [deep]: "bottom" });
  },
  120_000,
);

for (const cache of ["write-through", "writeback", "none"]) {
  needs("fuse", "fallocate").describe(`under --cache ${cache}, room that held other bytes reads as zeros`, () => {
    test.each([
      ["in a hole", "printf x | dd of=file bs=1 seek=1048575"],
      ["after fallocate", "fallocate -l 1M file"],
      [
        "after truncation and growth",
        "yes | head -c 1M > file; printf x | dd of=file conv=notrunc; truncate -s 1 file; truncate -s 1M file",
      ],
      [
        "in a punched hole",
        "yes | head -c 1M > file; printf x | dd of=file conv=notrunc; fallocate -p -o 1 -l 1048575 file",
      ],
    ])("%s", async (_, script) => {
      await using fs = await mountFixture({ size: "1M", cache });
      writeFileSync(join(fs.path, "former"), Buffer.alloc(MiB, "secret"));
      expect(statfsSync(fs.path).bfree).toBe(0);
      rmSync(join(fs.path, "former"));
      run(["sh", "-c", `${script}; sync file; dd if=file iflag=nocache count=0`], { cwd: fs.path });
      const text = readFileSync(join(fs.path, "file"), "latin1");
      expect([text.length, text.replace(/[\0x]/g, "")]).toEqual([MiB, ""]);
    });
  });
}

needs("fuse").test("snapshots, rules and traces are refused past their number, and not before", async () => {
  await using fs = await mount({ size: "1M", faults: true });
  for (const [limit, add] of [
    [256, (index) => fs.snapshot(`${index}`)],
    [1000, () => fs.fault({ op: "mkdir", errno: "EIO" })],
    [16, () => fs.trace()],
  ]) {
    for (let index = 0; index < limit; index++) await add(index);
    await expect(add(limit)).rejects.toThrow(`at most ${limit} `);
  }
});
