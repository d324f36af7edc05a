/** What a write could not store must not be readable, though the kernel copied it into its cache before asking. */
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { run } from "../../support/commands.ts";
import { counting, makeFile, open, PAGE, zeros } from "../../support/files.ts";
import { onBothFilesystems } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
import { enter } from "../../support/scratch.ts";
import { must, sys } from "../../support/syscalls.ts";

/** Unlike the usual helpers, this reads what the kernel has cached. */
const cached = (path) => readFileSync(path, "latin1");

const RANGES = [
  ["whole pages", PAGE, 2 * PAGE],
  ["part of a page", PAGE + 10, 20],
  ["the end of a page", PAGE + 10, PAGE - 10],
  ["pages and parts of two more", 10, 3 * PAGE],
];
const CASES = RANGES.flatMap((range) => ["cached", "not cached"].map((state) => [range[0], state, ...range.slice(1)]));

onBothFilesystems("a refused write", (mount) => {
  test.each(CASES)("of %s, %s, leaves a hole as it was", async (_, state, offset, length) => {
    await using _root = await enter(mount(`size=${PAGE}`));
    makeFile("filler", "x");
    using file = open("file");
    must(file.truncate(4 * PAGE));
    if (state === "cached") expect(cached("file")).toBe(zeros(4 * PAGE));
    expect(file.write("x".repeat(length), offset)).toBe("ENOSPC");
    expect(cached("file")).toBe(zeros(4 * PAGE));
  });

  test("that is short shows only the bytes that it counted", async () => {
    await using _ = await enter(mount(`size=${2 * PAGE}`));
    using file = open("file");
    must(file.truncate(5 * PAGE));
    expect(cached("file")).toBe(zeros(5 * PAGE));
    expect(file.write("x".repeat(4 * PAGE + 10))).toBe(2 * PAGE);
    expect(cached("file")).toBe("x".repeat(2 * PAGE) + zeros(3 * PAGE));
  });

  test("past the end does not appear when the file grows over it", async () => {
    await using _ = await enter(mount(`size=${PAGE}`));
    makeFile("filler", "x");
    using file = open("file");
    expect(file.write("x".repeat(2 * PAGE + 10))).toBe("ENOSPC");
    must(sys.unlink("filler"));
    expect(file.write("end", 3 * PAGE)).toBe(3);
    expect(cached("file")).toBe(`${zeros(3 * PAGE)}end`);
  });

  needs("root", "chattr").describe("to an immutable file", () => {
    test.each(RANGES)("of %s leaves it as it was", async (_, offset, length) => {
      await using _root = await enter(mount("size=1M"));
      const text = counting(4 * PAGE);
      makeFile("file", text);
      using file = open("file");
      expect(cached("file")).toBe(text);
      run(["chattr", "+i", "file"]);
      const result = file.write("x".repeat(length), offset);
      // Older kernels' tmpfs lets a descriptor that was opened before go on writing.
      const expected =
        result === length ? text.slice(0, offset) + "x".repeat(length) + text.slice(offset + length) : text;
      expect([length, "EPERM"]).toContain(result);
      expect(cached("file")).toBe(expected);
    });
  });
});
