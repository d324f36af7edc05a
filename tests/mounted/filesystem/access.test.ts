import { expect, test } from "bun:test";
import { constants } from "node:fs";
import {
  contents,
  create,
  KINDS,
  makeDirectory,
  makeFile,
  O_TMPFILE,
  open,
  rename,
  withFile,
} from "../../support/files.ts";
import { onBothFilesystems } from "../../support/mounts.ts";
import { enter, inScratchDirectories } from "../../support/scratch.ts";
import { NOW, setTimes } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { names, refusal } from "../../support/trees.ts";
import { MEMBER, OWNER, ROOT, STRANGER } from "../../support/users.ts";
import { setXattr } from "../../support/xattrs.ts";

const { O_CREAT, O_RDONLY, O_RDWR, O_WRONLY, R_OK, W_OK, X_OK } = constants;

inScratchDirectories("access checks", () => {
  test.each([
    ["the owner gets the owner's bits, even when others get more", OWNER, 0o477, [0, "EACCES", "EACCES"]],
    ["a member gets the group's bits", MEMBER, 0o727, ["EACCES", 0, "EACCES"]],
    ["a stranger gets the others' bits", STRANGER, 0o771, ["EACCES", "EACCES", 0]],
    ["root reads and writes anything, but needs an execute bit", ROOT, 0o000, [0, 0, "EACCES"]],
  ])("%s", (_, user, mode, results) => {
    makeFile("file", "", { ...OWNER, mode });
    asUser(user, () => {
      expect([R_OK, W_OK, X_OK].map((right) => sys.access("file", right))).toEqual(results);
      expect([O_RDONLY, O_WRONLY].map((flags) => withFile("file", flags))).toEqual(results.slice(0, 2));
    });
  });

  test("an ordinary user can write and ftruncate through the descriptor that created a file of mode 0444", () => {
    asUser(OWNER, () => {
      using file = open("file", O_WRONLY | O_CREAT, 0o444);
      expect([file.write("12345"), file.truncate(3)]).toEqual([5, 0]);
      expect([withFile("file", O_WRONLY), sys.truncate("file", 0)]).toEqual(["EACCES", "EACCES"]);
    });
    expect(contents("file")).toBe("123");
  });

  test("what one user has left in the caches gives another no access", () => {
    makeDirectory("private", { ...OWNER, mode: 0o700 });
    makeFile("private/file", "secret", { ...OWNER, mode: 0o644 });
    makeFile("own", "secret", { ...OWNER, mode: 0o600 });
    const attempts = () =>
      ["private", "private/file", "private/missing", "own"].map((path) => withFile(path, O_RDONLY));
    expect(asUser(OWNER, attempts)).toEqual([0, 0, "ENOENT", 0]);
    expect(asUser(STRANGER, attempts)).toEqual(["EACCES", "EACCES", "EACCES", "EACCES"]);
  });

  test("chmod and chown govern the next open, and spare descriptors that are open", () => {
    makeFile("file", "data", { mode: 0o666 });
    using file = asUser(STRANGER, () => open("file", O_RDWR));
    must(sys.chmod("file", 0o600));
    expect(asUser(STRANGER, () => withFile("file", O_RDONLY))).toBe("EACCES");
    expect(asUser(STRANGER, () => [file.write("D"), file.read(4)])).toEqual([1, "Data"]);
    must(sys.chown("file", STRANGER.uid, -1));
    expect(asUser(STRANGER, () => withFile("file", O_RDONLY))).toBe(0);
  });

  test.each([
    ["without search permission hides what another user has just seen", 0o766, ["EACCES", 0, "EACCES", "EACCES"]],
    ["without read permission cannot be listed", 0o733, [0, "EACCES", 0, 0]],
    ["without write permission cannot be changed", 0o755, [0, 0, "EACCES", "EACCES"]],
  ])("a directory %s", (_, mode, results) => {
    makeDirectory("directory", { mode });
    makeFile("directory/file");
    expect(names("directory")).toEqual(["file"]);
    const attempts = () => [
      sys.access("directory/file", 0),
      withFile("directory", O_RDONLY),
      create.file("directory/new"),
      sys.unlink("directory/file"),
    ];
    expect(asUser(STRANGER, attempts)).toEqual(results);
  });

  test("moving a directory to another parent needs write permission on it", () => {
    makeDirectory("theirs", OWNER);
    makeDirectory("mine", STRANGER);
    expect(asUser(STRANGER, () => [rename("theirs", "mine/theirs"), rename("theirs", "new")])).toEqual(["EACCES", 0]);
  });

  test("an ordinary user cannot make a device", () => {
    expect(refusal(() => asUser(OWNER, () => create["character device"]("device")))).toBe("EPERM");
  });
});

inScratchDirectories("a sticky directory", () => {
  const removals = {
    unlink: () => sys.unlink("sticky/file"),
    rmdir: () => sys.rmdir("sticky/directory"),
    "rename away": () => rename("sticky/file", "sticky/moved"),
    "rename over": () => create.file("sticky/new") || rename("sticky/new", "sticky/file"),
  };
  test.each([
    ["the entry's owner", 0, MEMBER],
    ["the directory's owner", 0, OWNER],
    ["root", 0, ROOT],
    ["a stranger", "EPERM", STRANGER],
  ])("answers each removal by %s with %p", (_, result, user) => {
    for (const [name, remove] of Object.entries(removals)) {
      makeDirectory("sticky", { ...OWNER, mode: 0o1777 });
      makeFile("sticky/file", "", { ...MEMBER, mode: 0o666 });
      makeDirectory("sticky/directory", { ...MEMBER, mode: 0o777 });
      expect([name, asUser(user, remove)]).toEqual([name, result]);
      must(rename("sticky", name));
    }
  });
});

onBothFilesystems("-o ro", (mount) => {
  test("can be read, and refuses every change with EROFS", async () => {
    await using _ = await enter(mount("ro"));
    const changes = [
      ...KINDS.map((kind) => () => create[kind]("node")),
      () => withFile(".", O_TMPFILE | O_RDWR),
      () => sys.chmod(".", 0o700),
      () => sys.chown(".", 1, 1),
      () => setTimes(".", NOW),
      () => setXattr(".", "trusted.note", "1"),
      () => sys.access(".", W_OK),
    ];
    expect(changes.map(refusal)).toEqual(changes.map(() => "EROFS"));
    expect(names()).toEqual([]);
  });
});
