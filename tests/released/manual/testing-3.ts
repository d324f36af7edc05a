import { expect, test } from "bun:test";
import { mount, type Tree } from "memfsd/test";

test("a tree goes through an archive unchanged", async () => {
  const files: Tree = {
    "bin/run": { content: "#!/bin/sh\n", mode: 0o755 },
    cache: { type: "directory" },
    latest: { type: "symlink", target: "logo.png" },
    "logo.png": new Uint8Array([0x89, 0x50, 0x4e, 0x47]),
  };
  await using original = await mount({ files });
  await using elsewhere = await mount();
  await original.export(`${elsewhere.path}/tree.tar`);

  await using copy = await mount({ seed: `${elsewhere.path}/tree.tar` });
  expect(await copy.tree({ modes: true })).toEqual(files);
});
