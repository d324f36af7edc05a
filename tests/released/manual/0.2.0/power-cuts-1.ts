import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { mount } from "memfsd/test";

test("a file that was reported as saved is there", async () => {
  await using fs = await mount({ faults: true });
  let isSaved = false;
  await fs.crashTest({
    async workload() {
      isSaved = false;
      await Bun.$`sh -c 'echo new > data && sync data .'`.cwd(fs.path).quiet();
      isSaved = true;
    },
    check() {
      if (isSaved) expect(readFileSync(`${fs.path}/data`, "utf8")).toBe("new\n");
    },
  });
});
