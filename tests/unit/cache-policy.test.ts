import { expect, test } from "bun:test";
import { cachePolicy } from "../../src/server/cache-policy.ts";
import { CACHE_MODES } from "../../src/settings/options.ts";

// With both, a read that races a direct write leaves stale pages in the cache: xfstests generic/451 shows it.
test.each(CACHE_MODES)("%s: direct writes are asynchronous only if reads bypass the page cache", (mode) => {
  const { features, openFile } = cachePolicy(mode, "6.18.44");
  expect(features.includes("ASYNC_DIO")).toBe(openFile.open_flags.direct_io === true);
});
