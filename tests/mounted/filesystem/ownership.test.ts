import { expect, test } from "bun:test";
import { constants } from "node:fs";
import {
  create,
  KINDS,
  link,
  makeDirectory,
  makeFile,
  O_TMPFILE,
  rename,
  UNPRIVILEGED_KINDS,
  withFile,
} from "../../support/files.ts";
import { filesystems } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
import { enter, inScratchDirectories, useScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { refusal } from "../../support/trees.ts";
import { MEMBER, OWNER, ROOT, STRANGER } from "../../support/users.ts";

/** Creates a node as `user`, and returns its status. */
const createAs = (user, kind, path, mode) => {
  must(asUser(user, () => create[kind](path, mode)));
  return stat(path);
};

const createUnnamedAs = (user, directory, mode) =>
  asUser(user, () => withFile(directory, O_TMPFILE | constants.O_RDWR, stat, mode));

inScratchDirectories("chmod", () => {
  test.each(KINDS.filter((kind) => kind !== "symlink"))("sets each of the twelve bits of a %s", (kind) => {
    must(create[kind]("node"));
    for (const mode of ["7777", "0000", "4421", "2142", "1214"]) {
      expect(sys.chmod("node", Number.parseInt(mode, 8))).toBe(0);
      expect(stat("node")).toMatchObject({ kind, mode });
    }
  });

  test("is for the owner and root alone", () => {
    makeFile("file", "", { ...OWNER, mode: 0o666 });
    expect(refusal(() => asUser(MEMBER, () => sys.chmod("file", 0o600)))).toBe("EPERM");
    expect(asUser(OWNER, () => sys.chmod("file", 0o1600))).toBe(0);
    expect(stat("file").mode).toBe("1600");
  });

  test.each([
    ["root keeps", ROOT, "2755"],
    ["an owner in the group keeps", OWNER, "2755"],
    ["an owner in it by a supplementary group keeps", { ...MEMBER, uid: OWNER.uid }, "2755"],
    ["an owner outside the group silently loses", { ...STRANGER, uid: OWNER.uid }, "0755"],
  ])("%s set-group-ID", (_, user, mode) => {
    makeFile("file", "", OWNER);
    makeDirectory("directory", OWNER);
    for (const path of ["file", "directory"]) {
      expect(asUser(user, () => sys.chmod(path, 0o2755))).toBe(0);
      expect(stat(path).mode).toBe(mode);
    }
  });
});

inScratchDirectories("chown", () => {
  test.each(KINDS)("sets the owner and group of a %s, and -1 leaves one alone", (kind) => {
    must(create[kind]("node"));
    for (const [uid, gid, expected] of [
      [1, 2, { uid: 1, gid: 2 }],
      [3, -1, { uid: 3, gid: 2 }],
      [-1, 4, { uid: 3, gid: 4 }],
      [-1, -1, { uid: 3, gid: 4 }],
      [0, 0, { uid: 0, gid: 0 }],
    ]) {
      expect(sys.lchown("node", uid, gid)).toBe(0);
      expect(stat("node")).toMatchObject(expected);
    }
  });

  test.each([65_535, 65_537, 2 ** 31, 2 ** 32 - 2])("an id of %d is kept whole", (id) => {
    makeFile("given");
    expect(sys.chown("given", id | 0, (id - 1) | 0)).toBe(0);
    expect(stat("given")).toMatchObject({ uid: id, gid: id - 1 });
    expect(createAs({ uid: id }, "file", "made")).toMatchObject({ uid: id, gid: id });
  });

  test("chown and chmod follow a symlink", () => {
    makeFile("target");
    must(create.symlink("link"));
    expect([sys.chown("link", 1, 2), sys.chmod("link", 0o600)]).toEqual([0, 0]);
    expect(stat("target")).toMatchObject({ uid: 1, gid: 2, mode: "0600" });
    expect(stat("link")).toMatchObject({ uid: 0, gid: 0, mode: "0777" });
  });

  test.each([
    ["the owner cannot give a file away", OWNER, STRANGER.uid, -1, "EPERM"],
    ["the owner cannot choose a foreign group", OWNER, -1, STRANGER.gid, "EPERM"],
    ["the owner can choose a supplementary group", { ...OWNER, groups: [77] }, OWNER.uid, 77, 0],
    ["a stranger cannot take a file", STRANGER, STRANGER.uid, -1, "EPERM"],
    ["a stranger cannot change the group", STRANGER, -1, STRANGER.gid, "EPERM"],
    ["a stranger can change nothing at all", STRANGER, -1, -1, 0],
  ])("%s", (_, user, uid, gid, result) => {
    makeFile("file", "", OWNER);
    expect(refusal(() => asUser(user, () => sys.chown("file", uid, gid)))).toBe(result);
  });
});

inScratchDirectories("the owner of a new node", () => {
  test.each(UNPRIVILEGED_KINDS)("a %s belongs to its creator, even in a set-user-ID directory", (kind) => {
    makeDirectory("parent", { ...OWNER, mode: 0o4777 });
    const mode = kind === "symlink" ? "0777" : "0755";
    expect(createAs(STRANGER, kind, "parent/node", 0o755)).toMatchObject({ ...STRANGER, mode });
  });

  test.each(UNPRIVILEGED_KINDS)("a %s takes the group of a set-group-ID directory", (kind) => {
    makeDirectory("parent", { ...OWNER, mode: 0o2777 });
    const mode = { directory: "2755", symlink: "0777" }[kind] ?? "0755";
    expect(createAs(STRANGER, kind, "parent/node", 0o755)).toMatchObject({ uid: STRANGER.uid, gid: OWNER.gid, mode });
  });

  test("an O_TMPFILE takes the group of a set-group-ID directory", () => {
    makeDirectory("parent", { ...OWNER, mode: 0o2777 });
    expect(createUnnamedAs(STRANGER, "parent", 0o600)).toMatchObject({ uid: STRANGER.uid, gid: OWNER.gid });
  });

  test.each([
    ["root keeps it", ROOT, 0o2755, "2755"],
    ["a member keeps it", MEMBER, 0o2755, "2755"],
    ["a stranger loses it", STRANGER, 0o2755, "0755"],
    ["a stranger keeps it without group execute", STRANGER, 0o2644, "2644"],
  ])("creating a set-group-ID file in a set-group-ID directory, %s", (_, user, asked, mode) => {
    makeDirectory("parent", { ...OWNER, mode: 0o2777 });
    expect(createAs(user, "file", "parent/file", asked).mode).toBe(mode);
  });

  test("a new file keeps the set-id bits asked for, and a new directory only the sticky bit", () => {
    expect(createAs(OWNER, "file", "file", 0o7755).mode).toBe("7755");
    expect(createAs(OWNER, "directory", "directory", 0o7755).mode).toBe("1755");
  });

  test("what is moved or linked into a set-group-ID directory keeps its group", () => {
    makeDirectory("parent", { ...OWNER, mode: 0o2777 });
    makeDirectory("directory", STRANGER);
    makeFile("file", "", STRANGER);
    expect([rename("directory", "parent/directory"), link("file", "parent/file")]).toEqual([0, 0]);
    expect(stat("parent/directory")).toMatchObject({ ...STRANGER, mode: "0755" });
    expect(stat("parent/file")).toMatchObject(STRANGER);
  });
});

needs("root", "fuse").describe("BSD groups on memfsd", () => {
  test.each(["grpid", "bsdgroups"])("with -o %s every new node takes its directory's group", async (option) => {
    await using _ = await enter(filesystems.memfsd(option));
    makeDirectory("parent", { ...OWNER, mode: 0o777 });
    const expected = { uid: STRANGER.uid, gid: OWNER.gid };
    for (const kind of UNPRIVILEGED_KINDS) expect(createAs(STRANGER, kind, `parent/${kind}`)).toMatchObject(expected);
    expect(createUnnamedAs(STRANGER, "parent", 0o600)).toMatchObject(expected);
    expect(stat("parent/directory").mode).toBe("0755");
  });

  test("a stranger cannot make a set-group-ID program for the inherited group", async () => {
    await using _ = await enter(filesystems.memfsd("grpid"));
    makeDirectory("parent", { ...OWNER, mode: 0o777 });
    expect(createAs(STRANGER, "file", "parent/stranger's", 0o2755)).toMatchObject({ gid: OWNER.gid, mode: "0755" });
    expect(createAs(OWNER, "file", "parent/owner's", 0o2755)).toMatchObject({ gid: OWNER.gid, mode: "2755" });
  });
});

needs("root", "fuse").describe("-o suiddir on memfsd", () => {
  useScratchDirectories(() => filesystems.memfsd("suiddir"));
  const givenAway = { uid: OWNER.uid, gid: STRANGER.gid };

  test.each(UNPRIVILEGED_KINDS)(
    "a new %s goes to the owner of a set-user-ID directory, in the creator's group",
    (kind) => {
      makeDirectory("parent", { ...OWNER, mode: 0o4777 });
      expect(createAs(STRANGER, kind, "parent/node")).toMatchObject(givenAway);
    },
  );

  test("a file that is given away loses its execute and set-id bits", () => {
    makeDirectory("parent", { ...OWNER, mode: 0o4777 });
    expect(createAs(STRANGER, "file", "parent/file", 0o6775).mode).toBe("0664");
    expect(createUnnamedAs(STRANGER, "parent", 0o6775)).toMatchObject({ ...givenAway, mode: "0664" });
  });

  test("the creator can write a file that is given away, through the descriptor that made it", () => {
    makeDirectory("parent", { ...OWNER, mode: 0o4777 });
    asUser(STRANGER, () => makeFile("parent/file", "upload"));
    expect(stat("parent/file")).toMatchObject({ ...givenAway, size: 6 });
  });

  test("a directory that is given away inherits the bit, and passes it on", () => {
    makeDirectory("parent", { ...OWNER, mode: 0o4777 });
    expect(createAs(STRANGER, "directory", "parent/child", 0o777).mode).toBe("4777");
    expect(createAs(STRANGER, "file", "parent/child/file")).toMatchObject(givenAway);
  });

  test("group inheritance works beside it", () => {
    makeDirectory("parent", { ...OWNER, mode: 0o6777 });
    expect(createAs(STRANGER, "directory", "parent/child", 0o755)).toMatchObject({ ...OWNER, mode: "6755" });
  });

  test.each([
    ["has no set-user-ID bit", OWNER, 0o777],
    ["belongs to root", ROOT, 0o4777],
    ["belongs to the creator", STRANGER, 0o4777],
  ])("nothing is given away where the directory %s", (_, owner, mode) => {
    makeDirectory("parent", { ...owner, mode });
    for (const kind of ["file", "directory"]) {
      expect(createAs(STRANGER, kind, `parent/${kind}`, 0o755)).toMatchObject({ ...STRANGER, mode: "0755" });
    }
  });
});
