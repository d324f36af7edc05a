import { expect, test } from "bun:test";
import { constants, copyFileSync } from "node:fs";
import { commandAs, run } from "../../support/commands.ts";
import { create, link, makeDirectory, makeFile, open, PAGE, rename, withFile } from "../../support/files.ts";
import { needs, which } from "../../support/requirements.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { NOW, setTimes, stat } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { refusal } from "../../support/trees.ts";
import { MEMBER, OWNER, ROOT, STRANGER } from "../../support/users.ts";
import { getXattr, setXattr } from "../../support/xattrs.ts";

const { O_RDONLY, O_TRUNC, O_WRONLY } = constants;

const USERS = { root: ROOT, "the owner": OWNER, "a member of the group": MEMBER, "a stranger": STRANGER };

const CHANGES_OF_DATA = {
  write: (path) => withFile(path, O_WRONLY, (file) => file.write("new")),
  truncate: (path) => sys.truncate(path, 1),
  ftruncate: (path) => withFile(path, O_WRONLY, (file) => file.truncate(PAGE)),
  O_TRUNC: (path) => withFile(path, O_WRONLY | O_TRUNC),
  fallocate: (path) => withFile(path, O_WRONLY, (file) => file.allocate(0, PAGE)),
  "punching a hole": (path) => withFile(path, O_WRONLY, (file) => file.punch(0, 1)),
  copy_file_range: (path) => withFile(path, constants.O_RDWR, (file) => file.copyFrom(file, 1, { to: 1 })),
};

/** The mode that is left of each mode, when `user` does `action` to a file of OWNER's. */
const modesAfter = (user, action, modes) =>
  modes.map((mode) => {
    makeFile(mode, "data", { ...OWNER, mode: Number.parseInt(mode, 8) });
    must(asUser(user, () => action(mode)));
    return stat(mode).mode;
  });

inScratchDirectories("set-id bits", () => {
  test("a write to a 06777 file by root keeps the bits, and the next by another user clears them", () => {
    makeFile("file", "", { mode: 0o6777 });
    must(CHANGES_OF_DATA.write("file"));
    expect(stat("file").mode).toBe("6777");
    must(asUser(STRANGER, () => CHANGES_OF_DATA.write("file")));
    expect(stat("file").mode).toBe("0777");
  });

  for (const [call, change] of Object.entries(CHANGES_OF_DATA)) {
    test.each([
      ["root", "keeps every bit", ["7777", "4666", "2676", "2666", "6666"]],
      ["the owner", "keeps only set-group-ID without group execute", ["1777", "0666", "0676", "2666", "2666"]],
      [
        "a member of the group",
        "keeps only set-group-ID without group execute",
        ["1777", "0666", "0676", "2666", "2666"],
      ],
      ["a stranger", "clears both bits", ["1777", "0666", "0676", "0666", "0666"]],
    ])(`${call} by %s %s`, (who, _, left) => {
      expect(modesAfter(USERS[who], change, ["7777", "4666", "2676", "2666", "6666"])).toEqual(left);
    });
  }

  test.each([
    ["chown by root", ROOT, STRANGER.uid, -1],
    ["chown by root to the same ids", ROOT, OWNER.uid, OWNER.gid],
    ["chown(-1, -1) by root", ROOT, -1, -1],
    ["chgrp by the owner", { ...OWNER, groups: [STRANGER.gid] }, -1, STRANGER.gid],
    ["chown(-1, -1) by the owner", OWNER, -1, -1],
  ])("%s clears set-user-ID, and set-group-ID with group execute", (_, user, uid, gid) => {
    const left = modesAfter(user, (path) => sys.chown(path, uid, gid), ["7755", "4644", "2654", "2644", "6744"]);
    expect(left).toEqual(["1755", "0644", "0654", "2644", "2744"]);
  });

  test.each([
    ["chgrp", STRANGER.gid],
    ["chown(-1, -1)", -1],
  ])("%s by an owner outside the file's group clears set-group-ID without group execute", (_, gid) => {
    const outsider = { uid: OWNER.uid, gid: STRANGER.gid };
    expect(modesAfter(outsider, (path) => sys.chown(path, -1, gid), ["2644"])).toEqual(["0644"]);
  });

  test.each(["4755", "2755", "2644", "6777"])(
    "chown(-1, -1) by a stranger cannot clear the bits of a %s file",
    (mode) => {
      makeFile("file", "", { ...OWNER, mode: Number.parseInt(mode, 8) });
      expect(refusal(() => asUser(STRANGER, () => sys.chown("file", -1, -1)))).toBe("EPERM");
    },
  );

  test("chown keeps the bits of a directory, and clears those of a FIFO", () => {
    makeDirectory("directory", { mode: 0o6755 });
    must(create.fifo("fifo", 0o6755));
    for (const ids of [
      [-1, -1],
      [OWNER.uid, OWNER.gid],
    ]) {
      for (const path of ["directory", "fifo"]) must(sys.chown(path, ...ids));
      expect([stat("directory").mode, stat("fifo").mode]).toEqual(["6755", "0755"]);
    }
  });

  test.each([
    ["reading", (path) => withFile(path, O_RDONLY, (file) => file.read(4).length)],
    ["opening for writing", (path) => withFile(path, O_WRONLY)],
    ["setting the times", (path) => setTimes(path, NOW)],
    ["setting an attribute", (path) => setXattr(path, "user.note", "1")],
    ["linking and renaming", (path) => link(path, "second") || rename("second", "third")],
  ])("%s keeps the bits", (_, action) => {
    expect(modesAfter(OWNER, action, ["6777"])).toEqual(["6777"]);
  });

  test("writing back a shared mapping keeps the bits", () => {
    makeFile("file", "data", { ...OWNER, mode: 0o6777 });
    asUser(OWNER, () => {
      using file = open("file");
      using mapping = file.map(PAGE);
      mapping.write("DATA");
      must(mapping.sync());
    });
    expect(stat("file").mode).toBe("6777");
  });

  test("bits set again after one write are cleared by the next", () => {
    makeFile("file", "", OWNER);
    using file = open("file");
    for (const round of ["first", "second"]) {
      must(asUser(OWNER, () => file.write(round)));
      expect(stat(file).mode).toBe("0644");
      must(sys.fchmod(file.fd, 0o4644));
    }
  });

  test("a stranger's fallocate clears the bits, through a descriptor that the mode would no longer grant", () => {
    makeFile("file", "data", OWNER);
    using file = open("file");
    must(sys.chmod("file", 0o4755));
    expect(asUser(STRANGER, () => file.allocate(0, PAGE))).toBe(0);
    expect(stat(file).mode).toBe("0755");
  });

  needs("setpriv").test("a set-id program runs as its owner and group", () => {
    copyFileSync(which("id"), "id");
    must(sys.chown("id", OWNER.uid, OWNER.gid));
    must(sys.chmod("id", 0o6755));
    const ids = ["-u", "-g"].map((flag) => Number(run(commandAs(STRANGER, ["./id", flag]))));
    expect(ids).toEqual([OWNER.uid, OWNER.gid]);
  });
});

const CAPABILITY = "security.capability";
/** struct vfs_cap_data, revision 2: CAP_NET_BIND_SERVICE, permitted and effective. */
const MAY_BIND_LOW_PORTS = Buffer.from(Uint32Array.of(0x02000001, 1 << 10, 0, 0, 0).buffer).toString("latin1");

const makeCapableFile = (path, mode) => {
  makeFile(path, "data", { ...OWNER, mode });
  must(setXattr(path, CAPABILITY, MAY_BIND_LOW_PORTS));
};

inScratchDirectories("file capabilities", () => {
  const changes = {
    ...CHANGES_OF_DATA,
    chown: (path) => sys.chown(path, OWNER.uid, OWNER.gid),
    "chown(-1, -1)": (path) => sys.chown(path, -1, -1),
  };
  for (const [call, change] of Object.entries(changes)) {
    test.each(["root", "the owner"])(`${call} by %s removes them`, (who) => {
      makeCapableFile("file", 0o755);
      must(asUser(USERS[who], () => change("file")));
      expect(getXattr("file", CAPABILITY)).toBe("ENODATA");
    });
  }

  test.each(Object.keys(CHANGES_OF_DATA))("%s by root removes them and keeps set-user-ID", (call) => {
    makeCapableFile("file", 0o4755);
    must(CHANGES_OF_DATA[call]("file"));
    expect([getXattr("file", CAPABILITY), stat("file").mode]).toEqual(["ENODATA", "4755"]);
  });

  test("chown(-1, -1) by root removes them and set-user-ID too", () => {
    makeCapableFile("file", 0o4755);
    must(sys.chown("file", -1, -1));
    expect([getXattr("file", CAPABILITY), stat("file").mode]).toEqual(["ENODATA", "0755"]);
  });

  test("chmod, utimes and rename keep them", () => {
    makeCapableFile("file", 0o755);
    expect([sys.chmod("file", 0o700), setTimes("file", NOW), rename("file", "moved")]).toEqual([0, 0, 0]);
    expect(getXattr("moved", CAPABILITY)).toBe(MAY_BIND_LOW_PORTS);
  });

  test("an ordinary user cannot set them", () => {
    makeFile("file", "", OWNER);
    expect(asUser(OWNER, () => setXattr("file", CAPABILITY, MAY_BIND_LOW_PORTS))).toBe("EPERM");
  });
});
