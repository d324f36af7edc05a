import { expect, test } from "bun:test";
import { contents, create, link, makeFile, open, RENAME, readlink, rename } from "../../support/files.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { entries, names, openDirectory, plant, refusal, tree } from "../../support/trees.ts";
import { OWNER } from "../../support/users.ts";

const { NOREPLACE, EXCHANGE, WHITEOUT } = RENAME;

const linkCounts = (...paths) => paths.map((path) => stat(path).nlink);
const listedParent = (path) => entries(path).find(({ name }) => name === "..").ino;

inScratchDirectories("rename", () => {
  test.each([
    ["a file takes a new name", { a: "1" }, "a", "b", 0, { b: "1" }],
    ["a file moves to another directory", { a: "1", d: {} }, "a", "d/a", 0, { d: { a: "1" } }],
    ["a file replaces a file", { a: "1", b: "22" }, "a", "b", 0, { b: "1" }],
    ["a directory moves with its contents", { a: { f: "1" }, d: {} }, "a", "d/b", 0, { d: { b: { f: "1" } } }],
    ["a directory moves up", { d: { a: { f: "1" } } }, "d/a", "b", 0, { d: {}, b: { f: "1" } }],
    ["a directory replaces an empty one", { a: { f: "1" }, b: {} }, "a", "b", 0, { b: { f: "1" } }],
    ["NOREPLACE takes a free name", { a: "1" }, "a", "b", NOREPLACE, { b: "1" }],
    ["EXCHANGE swaps two files", { a: "1", b: "22" }, "a", "b", EXCHANGE, { a: "22", b: "1" }],
    [
      "EXCHANGE swaps a file and a full directory",
      { a: "1", b: { f: "2" } },
      "a",
      "b",
      EXCHANGE,
      { a: { f: "2" }, b: "1" },
    ],
    ["EXCHANGE swaps across directories", { a: {}, d: { b: "1" } }, "a", "d/b", EXCHANGE, { a: "1", d: { b: {} } }],
  ])("%s", (_, before, from, to, flags, after) => {
    plant(before);
    const { ino } = stat(from);
    expect(rename(from, to, flags)).toBe(0);
    expect(tree()).toEqual(after);
    expect(stat(to).ino).toBe(ino);
  });

  test.each([
    ["a missing name", "missing", "new", 0, "ENOENT"],
    ["into a missing directory", "file", "missing/new", 0, "ENOENT"],
    ["a file over a directory", "file", "empty", 0, "EISDIR"],
    ["a directory over a file", "empty", "file", 0, "ENOTDIR"],
    ["a file to a name with a trailing slash", "file", "new/", 0, "ENOTDIR"],
    ["a directory over a full one", "empty", "full", 0, "ENOTEMPTY"],
    ["a directory over its parent", "full/inner", "full", 0, "ENOTEMPTY"],
    ["a directory into itself", "full", "full/inner/new", 0, "EINVAL"],
    ["dot", "empty/.", "new", 0, "EBUSY"],
    ["out of the mount", "file", "/proc/new", 0, "EXDEV"],
    ["over a name with NOREPLACE", "file", "other", NOREPLACE, "EEXIST"],
    ["to a missing name with EXCHANGE", "file", "missing", EXCHANGE, "ENOENT"],
    ["a directory and its parent with EXCHANGE", "full/inner", "full", EXCHANGE, "EINVAL"],
    ["with EXCHANGE and NOREPLACE", "file", "other", EXCHANGE | NOREPLACE, "EINVAL"],
    ["with EXCHANGE and WHITEOUT", "file", "other", EXCHANGE | WHITEOUT, "EINVAL"],
    ["a directory over a full one with WHITEOUT", "empty", "full", WHITEOUT, "ENOTEMPTY"],
    ["with an unknown flag", "file", "new", 8, "EINVAL"],
  ])("renaming %s fails and changes nothing", (_, from, to, flags, errno) => {
    plant({ file: "1", other: "2", empty: {}, full: { inner: {} } });
    expect(refusal(() => rename(from, to, flags))).toBe(errno);
  });

  test("renaming a file to itself, or to another of its names, does nothing", () => {
    makeFile("a", "1");
    must(link("a", "b"));
    expect([rename("a", "a"), rename("a", "b")]).toEqual([0, 0]);
    expect(tree()).toEqual({ a: "1", b: "1" });
    expect(linkCounts("a")).toEqual([2]);
  });

  test("a symlink is moved and replaced, never followed", () => {
    makeFile("target", "kept");
    must(create.symlink("a"));
    must(sys.symlink("./target", "b"));
    expect(rename("a", "b")).toBe(0);
    expect([names(), readlink("b"), contents("target")]).toEqual([["b", "target"], "target", "kept"]);
  });

  test("a replaced file loses one link, and stays readable where it is open", () => {
    plant({ old: "old", first: "1", second: "2" });
    must(link("old", "alias"));
    using replaced = open("old");
    must(rename("first", "old"));
    expect(linkCounts(replaced)).toEqual([1]);
    must(rename("second", "alias"));
    expect(linkCounts(replaced)).toEqual([0]);
    expect(replaced.read(9)).toBe("old");
  });

  test("an open file follows its rename", () => {
    using file = open("a");
    must(rename("a", "b"));
    must(file.write("late"));
    expect(tree()).toEqual({ b: "late" });
  });

  test("a moved directory takes a link from its old parent to its new one", () => {
    plant({ from: { child: {} }, to: {} });
    must(rename("from/child", "to/child"));
    expect(linkCounts("from", "to", "to/child")).toEqual([2, 3, 2]);
  });

  test("a replaced directory has no links left, and its parent gains none", () => {
    plant({ from: { child: {} }, to: { child: {} } });
    using replaced = openDirectory("to/child");
    must(rename("from/child", "to/child"));
    expect(linkCounts("from", "to", replaced)).toEqual([2, 3, 0]);
  });

  test.each([
    ["a file", "", [2, 3]],
    ["a directory", {}, [3, 3]],
  ])("exchanging a directory with %s keeps both parents' link counts true", (_, other, counts) => {
    plant({ left: { child: {} }, right: { child: other } });
    must(rename("left/child", "right/child", EXCHANGE));
    expect(linkCounts("left", "right")).toEqual(counts);
  });

  test("a directory that was listed and then moved lists its new parent as ..", () => {
    plant({ from: { child: {} }, to: {} });
    expect(listedParent("from/child")).toBe(stat("from").ino);
    must(rename("from/child", "to/child"));
    expect(listedParent("to/child")).toBe(stat("to").ino);
  });

  test("directories that were listed and then exchanged list their new parents as ..", () => {
    plant({ left: { child: {} }, right: { child: {} } });
    const parents = [stat("left").ino, stat("right").ino];
    expect(["left/child", "right/child"].map(listedParent)).toEqual(parents);
    must(rename("left/child", "right/child", EXCHANGE));
    expect(["left/child", "right/child"].map(listedParent)).toEqual(parents);
  });

  test.each([
    ["to a free name", "free", WHITEOUT],
    ["to a free name with NOREPLACE", "free", WHITEOUT | NOREPLACE],
    ["over a file", "taken", WHITEOUT],
  ])("WHITEOUT %s leaves the caller's device 0:0 behind", (_, to, flags) => {
    plant({ from: "moved", taken: "replaced" });
    expect(asUser(OWNER, () => rename("from", to, flags))).toBe(0);
    expect(contents(to)).toBe("moved");
    expect(stat("from")).toMatchObject({ kind: "character device", major: 0, minor: 0, mode: "0000", ...OWNER });
    expect(names()).toContain("from");
  });

  test("WHITEOUT of a directory leaves a device that is no subdirectory", () => {
    plant({ from: { child: {} }, to: {} });
    expect(rename("from/child", "to/child", WHITEOUT)).toBe(0);
    expect(linkCounts("from", "to", "from/child")).toEqual([2, 3, 1]);
  });
});
