import { expect, test } from "bun:test";
import { closeSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { mount } from "memfsd/test";

const fsync = (path: string) => {
  const fd = openSync(path, "r");
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
};

const saveSurvives = async (syncs: { file: boolean; directory: boolean }) => {
  await using fs = await mount({ faults: true, files: { notes: "old" } });
  let isSaved = false;
  return await fs.crashTest({
    workload() {
      isSaved = false;
      writeFileSync(`${fs.path}/notes.tmp`, "new");
      if (syncs.file) fsync(`${fs.path}/notes.tmp`);
      renameSync(`${fs.path}/notes.tmp`, `${fs.path}/notes`);
      if (syncs.directory) fsync(fs.path);
      isSaved = true;
    },
    check: () => expect(readFileSync(`${fs.path}/notes`, "utf8")).toBeOneOf(isSaved ? ["new"] : ["old", "new"]),
  });
};

test("write-then-rename passes with both fsyncs", async () => {
  expect((await saveSurvives({ file: true, directory: true })).points).toBeGreaterThan(5);
});

test.each([
  { file: false, directory: true },
  { file: true, directory: false },
  { file: false, directory: false },
])("and is caught with %o", async (syncs) => {
  await expect(saveSurvives(syncs)).rejects.toThrow("The check fails at crash point");
});
