import { expect, test } from "bun:test";
import { DumpText } from "../../../src/client/dump-text.ts";

const textOf = (...pieces) => {
  const text = new DumpText(true);
  for (const piece of pieces) text.add(Buffer.from(piece));
  return text;
};

test("a digest depends on all the bytes, and not on their pieces", () => {
  expect(textOf("a", "b").digest()).toBe(textOf("ab").digest());
  expect(textOf("ab\n").digest()).not.toBe(textOf("ab").digest());
  expect(textOf().digest()).toBe("");
});

test.each([
  ["a changed line", "a\nb\n", "a\nc\n", "- b\n+ c"],
  ["one of two equal lines", "a\na\n", "a\n", "- a"],
  ["a few of many lines", "1\n2\n3\n4\n5\n6\n", "", "- 1\n- 2\n- 3\n- 4\n- (and 2 more)"],
  ["another order", "a\nb\nc\n", "a\nc\nb\n", "The same lines are in another order, from line 2 on."],
  ["the last newline", "a\n", "a", "They differ in the last newline."],
  [
    "the end of a long line",
    `${"x".repeat(500)}a`,
    `${"x".repeat(500)}b`,
    `- …${"x".repeat(25)}a\n+ …${"x".repeat(25)}b`,
  ],
])("a difference shows %s", (_, allowed, found, text) => {
  expect(textOf(found).differenceFrom(textOf(allowed)).text).toBe(text);
});
