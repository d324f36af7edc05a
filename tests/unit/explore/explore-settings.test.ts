import { expect, test } from "bun:test";
import { settingsOf } from "../../../src/client/explore-settings.ts";

const settle = ({ check = false, dump = false, ...options }, isScript = true) =>
  settingsOf(options, { isScript, hasCheck: check, hasDump: dump });

test.each([
  ["check", { check: true }],
  ["dump", { dump: true, atomic: true, durable: true, promise: "^saved" }],
  ["files", { ignore: ["*.log"], durable: true, model: "kill" }],
])("the judge can be the %s", (judge, options) => {
  expect(settle(options)).toMatchObject({ judge });
});

test.each([
  [{ check: true, dump: true }, "--dump cannot go with --check"],
  [{ check: true, durable: true }, "--durable cannot go with --check"],
  [{ check: true, promise: "" }, "--promise cannot go with --check"],
  [{ dump: true, ignore: ["log"] }, "--ignore cannot go with --dump"],
  [{ atomic: true }, "--atomic needs --dump"],
  [{ promise: "(" }, "a regular expression"],
  [{ promise: "[[:digit:]]" }, "JavaScript's classes"],
  [{ durable: "yes" }, "true or false"],
  [{ ignore: "log" }, "globs"],
  [{ model: "ext4" }, "linux, posix or kill"],
])("%j is refused", (options, words) => {
  expect(() => settle(options)).toThrow(words);
});

test("a test is told of options by their keys", () => {
  expect(() => settle({ atomic: true }, false)).toThrow("`atomic` needs `dump`");
});
