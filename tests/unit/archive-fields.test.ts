/** The values of single fields in tar and pax headers, written by hand as other tars write them. */
import { describe, expect, test } from "bun:test";
import { aclFromText } from "../../src/tar/acl-text.ts";
import { decodeCount, decodeRecords, decodeTime } from "../../src/tar/pax.ts";
import { decodeAttributes } from "../../src/tar/pax-attributes.ts";
import { encodeHeader, isHeader, readNumber } from "../../src/tar/tar-header.ts";
import { acl } from "../samples/archives.ts";

const accounts = (kind, name) => ({ "user a b": 7, "group staff": 50 })[`${kind} ${name}`];

describe("a header", () => {
  const numberIn = (text) => readNumber(Buffer.from(text, "latin1"), { label: "size", start: 0, length: text.length });

  test.each([
    ["0000644\0", 0o644n],
    ["  17 \0x", 0o17n],
    ["\0\0", 0n],
    ["\x80\0\x01\x02", 258n],
    ["\xff\xff\xff\xfe", -2n],
  ])("has in %j the number %p", (text, number) => {
    expect(numberIn(text)).toBe(number);
  });

  test.each(["18", "1 2", "-1", "0x1"])("has no number in %j", (text) => {
    expect(() => numberIn(text)).toThrow("is not a number");
  });

  test("has the sum of its unsigned or of its signed bytes as its checksum, and no other", () => {
    const block = encodeHeader({ name: "\xe9" }).fill(" ", 148, 156);
    const sum = block.reduce((total, byte) => total + byte, 0);
    const isValidWith = (checksum) => isHeader(block.fill(`${checksum.toString(8).padStart(7, "0")}\0`, 148, 156));
    expect([sum, sum - 256, sum + 1].map(isValidWith)).toEqual([true, true, false]);
  });
});

describe("pax", () => {
  test("records end where their lengths say", () => {
    expect([...decodeRecords("10 a=b=\nc\n5 d=\n\0\0")]).toEqual([
      ["a", "b=\nc"],
      ["d", ""],
    ]);
  });

  test.each(["6 a=bc", "7 a=b\n", "0 a=b\n", "5 ab\n", "a=b\n"])("refuses the record %j", (text) => {
    expect(() => [...decodeRecords(text)]).toThrow("a pax record is malformed");
  });

  test.each([
    ["12", 12n, 0],
    ["1.5", 1n, 500_000_000],
    ["1.0000000019", 1n, 1],
    ["-0.25", -1n, 750_000_000],
  ])("reads the time %s", (text, seconds, nanoseconds) => {
    expect(decodeTime("mtime", text)).toEqual({ seconds, nanoseconds });
  });

  test.each(["", "1e3", "1.2.3", " 1"])("refuses the time %j", (text) => {
    expect(() => decodeTime("mtime", text)).toThrow("which is not a time");
  });

  test.each(["", "-1", "1.0", "0x1"])("refuses the count %j", (text) => {
    expect(() => decodeCount("size", text)).toThrow("which is not a number");
  });

  test.each([
    [{ "LIBARCHIVE.xattr.user.a%20b": "AP8", "SCHILY.xattr.user.a%20b": "other" }, "user.a b", "\0\xff"],
    [{ "SCHILY.xattr.user.%3D%25%20": "v" }, "user.=%%20", "v"],
    [{ "SCHILY.xattr.system.posix_acl_access": "v", "SCHILY.acl.access": "user::r" }, "system.posix_acl_access", "v"],
  ])("reads one attribute from %j", (records, name, value) => {
    expect([...decodeAttributes(new Map(Object.entries(records)), accounts).xattrs]).toEqual([[name, value]]);
  });

  test.each([
    ["schg,hidden", 0x10],
    ["sappnd", 0x20],
    ["nodump,noatime", 0xc0],
    ["hidden", undefined],
  ])("reads the flags %s", (names, flags) => {
    expect(decodeAttributes(new Map([["SCHILY.fflags", names]]), accounts).flags).toBe(flags);
  });
});

describe("an ACL in text", () => {
  test.each([
    [
      "other::--x,group::-w-,user::r--",
      [
        [1, 4],
        [4, 2],
        [32, 1],
      ],
    ],
    [
      "user:a\\040b:rw-\t#effective:r--\nmask:r\n",
      [
        [2, 6, 7],
        [16, 4],
      ],
    ],
    ["default:group:staff:r-x", [[8, 5, 50]]],
    ["group:staff:r-x:9", [[8, 5, 9]]],
    ["user:4294967294:rwx", [[2, 7, 4294967294]]],
  ])("%j is read", (text, entries) => {
    expect(aclFromText(text, accounts)).toBe(acl(...entries));
  });

  test.each([
    ["user::rwz", "is not an ACL entry"],
    ["mask:1:r", "is not an ACL entry"],
    ["owner::r", "is not an ACL entry"],
    ["user:4294967295:r", "out of range"],
  ])("%j is refused", (text, reason) => {
    expect(() => aclFromText(text, accounts)).toThrow(reason);
  });
});
