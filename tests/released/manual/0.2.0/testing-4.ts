import { expect, test } from "bun:test";
import { attach, mount } from "memfsd/test";

test("a mount outlives an attachment", async () => {
  await using shared = await mount({ files: { a: "1" } });
  {
    await using fs = await attach(shared.path);
    await fs.snapshot("clean");
  }
  expect((await shared.status()).snapshots.names).toEqual(["clean"]);
});
