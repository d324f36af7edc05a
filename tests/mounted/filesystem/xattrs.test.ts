import { expect, test } from "bun:test";
import { run } from "../../support/commands.ts";
import { counting, create, KINDS, makeDirectory, makeFile, rename } from "../../support/files.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { refusal } from "../../support/trees.ts";
import { OWNER, STRANGER } from "../../support/users.ts";
import { allXattrs, getXattr, listXattrs, removeXattr, setXattr, XATTR } from "../../support/xattrs.ts";

inScratchDirectories("extended attributes", () => {
  test.each(["file", "directory"])("user.* on a %s can be set, replaced, listed and removed", (kind) => {
    must(create[kind]("node"));
    expect(allXattrs("node")).toEqual({});
    expect([setXattr("node", "user.a", "first"), setXattr("node", "user.b", "2", XATTR.CREATE)]).toEqual([0, 0]);
    expect([setXattr("node", "user.a", "1"), setXattr("node", "user.b", "second", XATTR.REPLACE)]).toEqual([0, 0]);
    expect(allXattrs("node")).toEqual({ "user.a": "1", "user.b": "second" });
    expect(removeXattr("node", "user.a")).toBe(0);
    expect([getXattr("node", "user.a"), listXattrs("node")]).toEqual(["ENODATA", ["user.b"]]);
  });

  test.each([
    ["an empty value", "user.empty", ""],
    ["a binary value", "user.binary", "\0\xff\0\xfe\0"],
    ["a value of 64 KiB", "user.large", counting(XATTR.SIZE_MAX)],
    ["a name that is not UTF-8", "user.\xff\xfe", "1"],
    ["a name of 255 bytes", "user.".padEnd(255, "n"), "1"],
  ])("%s comes back as it was", (_, name, value) => {
    makeFile("file");
    expect(setXattr("file", name, value)).toBe(0);
    // A later request must not overwrite the value, as it would one that still lay in the request buffer.
    makeFile("other", "#".repeat(2 * XATTR.SIZE_MAX));
    expect(allXattrs("file")).toEqual({ [name]: value });
  });

  test.each([
    ["creating one that exists", () => setXattr("file", "user.old", "2", XATTR.CREATE), "EEXIST"],
    ["replacing a missing one", () => setXattr("file", "user.new", "2", XATTR.REPLACE), "ENODATA"],
    ["removing a missing one", () => removeXattr("file", "user.new"), "ENODATA"],
    ["a value over 64 KiB", () => setXattr("file", "user.old", "v".repeat(XATTR.SIZE_MAX + 1)), "E2BIG"],
    ["a name of 256 bytes", () => setXattr("file", "user.".padEnd(256, "n"), "1"), "ERANGE"],
  ])("%s fails and changes nothing", (_, call, errno) => {
    makeFile("file");
    must(setXattr("file", "user.old", "1"));
    expect(refusal(call)).toBe(errno);
  });

  test.each([
    ["unknown.name", "ENOTSUP"],
    ["user", "ENOTSUP"],
    ["system.name", "ENOTSUP"],
    ["user.", "EINVAL"],
    ["trusted.", "EINVAL"],
  ])("the name %p gives %s, and attributes still work afterwards", (name, errno) => {
    makeFile("file");
    expect([setXattr("file", name, "1"), getXattr("file", name), removeXattr("file", name)]).toEqual(
      Array(3).fill(errno),
    );
    expect(setXattr("file", "user.name", "1")).toBe(0);
  });

  test("a size of 0 asks for the length, and a buffer one byte short gives ERANGE", () => {
    makeFile("file");
    must(setXattr("file", "user.name", "value"));
    const get = (size) => sys.lgetxattr("file", "user.name", Buffer.alloc(8), size);
    expect([get(0), get(5), get(4)]).toEqual([5, 5, "ERANGE"]);
    const list = (size) => sys.llistxattr("file", Buffer.alloc(256), size);
    const length = list(256);
    expect([list(0), list(length), list(length - 1)]).toEqual([length, length, "ERANGE"]);
  });

  test("a list of names longer than 64 KiB gives E2BIG, while each can still be read", () => {
    makeFile("file");
    const name = (at) => `user.${at}.`.padEnd(255, "n");
    for (let at = 0; at < 257; at++) must(setXattr("file", name(at), `${at}`));
    expect(sys.llistxattr("file", Buffer.alloc(XATTR.SIZE_MAX), XATTR.SIZE_MAX)).toBe("E2BIG");
    expect(getXattr("file", name(256))).toBe("256");
  });

  test.each(KINDS)("a %s takes trusted.* and security.*", (kind) => {
    must(create[kind]("node"));
    expect([setXattr("node", "trusted.a", "1"), setXattr("node", "security.b", "2")]).toEqual([0, 0]);
    expect(allXattrs("node")).toEqual({ "trusted.a": "1", "security.b": "2" });
  });

  test.each(["symlink", "fifo", "character device"])("a %s takes no user.*", (kind) => {
    must(create[kind]("node"));
    expect([setXattr("node", "user.a", "1"), getXattr("node", "user.a")]).toEqual(["EPERM", "ENODATA"]);
  });

  test("trusted.* is hidden from an ordinary user, even from the length of the list", () => {
    makeFile("file", "", OWNER);
    must(setXattr("file", "user.open", "1"));
    const length = sys.llistxattr("file", null, 0);
    must(setXattr("file", "trusted.secret", "2"));
    asUser(OWNER, () => {
      expect([listXattrs("file"), sys.llistxattr("file", null, 0)]).toEqual([["user.open"], length]);
      expect(getXattr("file", "trusted.secret")).toBe("ENODATA");
      expect([setXattr("file", "trusted.secret", "3"), removeXattr("file", "trusted.secret")]).toEqual([
        "EPERM",
        "EPERM",
      ]);
    });
  });

  test.each([
    ["0666", ["1", 0]],
    ["0644", ["1", "EACCES"]],
    ["0600", ["EACCES", "EACCES"]],
  ])("user.* follows the permissions of a file of mode %s", (mode, results) => {
    makeFile("file", "", { ...OWNER, mode: Number.parseInt(mode, 8) });
    must(setXattr("file", "user.a", "1"));
    expect(asUser(STRANGER, () => [getXattr("file", "user.a"), setXattr("file", "user.a", "2")])).toEqual(results);
  });

  test("they stay through truncation and rename, and are neither inherited nor left to the next file", () => {
    makeDirectory("directory");
    must(setXattr("directory", "user.parent", "1"));
    makeFile("directory/file", "data");
    must(setXattr("directory/file", "user.own", "2"));
    expect([sys.truncate("directory/file", 0), rename("directory/file", "moved")]).toEqual([0, 0]);
    expect(allXattrs("moved")).toEqual({ "user.own": "2" });
    must(sys.unlink("moved"));
    makeFile("moved");
    expect(allXattrs("moved")).toEqual({});
  });

  test("cp -a copies them", () => {
    makeDirectory("original");
    makeFile("original/file", "data");
    must(setXattr("original", "user.a", "1"));
    must(setXattr("original/file", "user.b", "\0\xff"));
    run(["cp", "-a", "original", "copy"]);
    expect([allXattrs("copy"), allXattrs("copy/file")]).toEqual([{ "user.a": "1" }, { "user.b": "\0\xff" }]);
  });
});
