import { expect, test } from "bun:test";
import { mount } from "memfsd/test";

test("the file is synced before it is renamed", async () => {
  await using fs = await mount({ faults: true });
  await using trace = await fs.trace({ op: ["fsync", "rename"] });
  await Bun.$`sh -c 'echo hello > notes.tmp && sync notes.tmp && mv notes.tmp notes'`.cwd(fs.path);
  expect(await trace.records()).toMatchObject([
    { op: "fsync", path: "notes.tmp", result: "ok" },
    { op: "rename", path: "notes.tmp", to: "notes", result: "ok" },
  ]);
});
