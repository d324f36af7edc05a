import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { mount } from "memfsd/test";

test("the settings are read", async () => {
  await using fs = await mount({ files: { etc: { "app.conf": "debug" } } });
  await fs.exportOnFailure("failures/settings.tar", () => {
    expect(readFileSync(fs.resolve("etc", "app.conf"), "utf8")).toBe("debug");
  });
});
