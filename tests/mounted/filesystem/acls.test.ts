import { expect, test } from "bun:test";
import { constants } from "node:fs";
import { run } from "../../support/commands.ts";
import { bytes, create, KINDS, makeDirectory, makeFile, O_TMPFILE, open, rename } from "../../support/files.ts";
import { needs } from "../../support/requirements.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { refusal } from "../../support/trees.ts";
import { MEMBER, OWNER, ROOT, STRANGER } from "../../support/users.ts";
import { getXattr, listXattrs, removeXattr, setXattr } from "../../support/xattrs.ts";

const ACCESS = "system.posix_acl_access";
const DEFAULT = "system.posix_acl_default";
const TAGS = { u: 1, "named u": 2, g: 4, "named g": 8, m: 16, o: 32 };
const RIGHTS = ["---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"];

/** Sets an ACL from setfacl's short text, such as "u::rw- u:1003:r-- g::r-- m::r-- o::---". */
const setAcl = (path, name, text) => {
  const words = text.split(" ").flatMap((entry) => {
    const [tag, id, rights] = entry.split(":");
    return [TAGS[id ? `named ${tag}` : tag] | (RIGHTS.indexOf(rights) << 16), id ? Number(id) : -1];
  });
  const version = 2;
  return setXattr(path, name, Buffer.from(Uint32Array.of(version, ...words).buffer).toString("latin1"));
};

/** An ACL in the same text, or "none". */
const getAcl = (path, name) => {
  // This also makes the kernel forget the ACLs that it has cached.
  stat(path);
  const value = getXattr(path, name);
  if (value === "ENODATA") return "none";
  const buffer = bytes(value);
  const entry = (_, index) => {
    const at = 4 + 8 * index;
    const tag = Object.keys(TAGS).find((key) => TAGS[key] === buffer.readUInt16LE(at));
    const id = tag.startsWith("named") ? buffer.readUInt32LE(at + 4) : "";
    return `${tag.at(-1)}:${id}:${RIGHTS[buffer.readUInt16LE(at + 2)]}`;
  };
  return Array.from({ length: (buffer.length - 4) / 8 }, entry).join(" ");
};

const rightsOf = (user, path) =>
  RIGHTS[asUser(user, () => [4, 2, 1].reduce((sum, right) => sum + (sys.access(path, right) === 0 ? right : 0), 0))];

const withUmask = (mask, body) => {
  const previous = sys.umask(mask);
  try {
    return body();
  } finally {
    sys.umask(previous);
  }
};

const SHARED = `u::rw- u:${STRANGER.uid}:rw- g::r-- m::rw- o::---`;
const INHERITED = `u::rwx u:${STRANGER.uid}:rwx g::r-x m::rwx o::r-x`;
const KINDS_WITH_MODES = KINDS.filter((kind) => kind !== "symlink");

inScratchDirectories("the umask", () => {
  test.each(KINDS)("applies to a new %s as it should", (kind) => {
    must(withUmask(0o027, () => create[kind]("node", 0o777)));
    expect(stat("node").mode).toBe(kind === "symlink" ? "0777" : "0750");
  });

  test("applies to O_TMPFILE, and not to chmod", () => {
    withUmask(0o077, () => {
      using file = open(".", O_TMPFILE | constants.O_RDWR, 0o666);
      expect(stat(file).mode).toBe("0600");
      must(sys.fchmod(file.fd, 0o666));
      expect(stat(file).mode).toBe("0666");
    });
  });
});

inScratchDirectories("access ACLs", () => {
  test.each(KINDS_WITH_MODES)("an ACL on a %s sets the mode, with the mask as the group's bits", (kind) => {
    must(create[kind]("node", 0o1777));
    expect(setAcl("node", ACCESS, SHARED)).toBe(0);
    expect([stat("node").mode, getAcl("node", ACCESS), listXattrs("node")]).toEqual(["1660", SHARED, [ACCESS]]);
  });

  test("named users and groups get their entries' rights, within the mask", () => {
    makeFile("file", "", OWNER);
    must(setAcl("file", ACCESS, `u::rwx u:${STRANGER.uid}:-wx g::r-- g:4000000000:rwx m::rw- o::--x`));
    const users = [OWNER, STRANGER, MEMBER, { uid: 7, groups: [4_000_000_000] }, { uid: 7 }];
    expect(users.map((user) => rightsOf(user, "file"))).toEqual(["rwx", "-w-", "r--", "rw-", "--x"]);
  });

  test("chmod changes the mask and not the group's entry", () => {
    makeFile("file", "", OWNER);
    must(setAcl("file", ACCESS, SHARED));
    expect(rightsOf(STRANGER, "file")).toBe("rw-");
    must(sys.chmod("file", 0o751));
    expect(rightsOf(STRANGER, "file")).toBe("r--");
    expect(getAcl("file", ACCESS)).toBe(`u::rwx u:${STRANGER.uid}:rw- g::r-- m::r-x o::--x`);
  });

  test("an ACL that says no more than a mode becomes the mode", () => {
    makeFile("file");
    must(setAcl("file", ACCESS, SHARED));
    expect(setAcl("file", ACCESS, "u::rwx g::r-x o::--x")).toBe(0);
    expect([stat("file").mode, getAcl("file", ACCESS), listXattrs("file")]).toEqual(["0751", "none", []]);
  });

  test("an ACL with a mask and no names is kept", () => {
    makeFile("file");
    must(setAcl("file", ACCESS, "u::rw- g::rw- m::r-- o::---"));
    expect([stat("file").mode, getAcl("file", ACCESS)]).toEqual(["0640", "u::rw- g::rw- m::r-- o::---"]);
  });

  test("removing an ACL ends its rights and keeps the mode, and removing none succeeds", () => {
    makeFile("file", "", OWNER);
    must(setAcl("file", ACCESS, SHARED));
    expect(rightsOf(STRANGER, "file")).toBe("rw-");
    expect([removeXattr("file", ACCESS), removeXattr("file", ACCESS)]).toEqual([0, 0]);
    expect([rightsOf(STRANGER, "file"), stat("file").mode, getAcl("file", ACCESS)]).toEqual(["---", "0660", "none"]);
  });

  for (const [shape, acl, rights] of [
    ["an ACL", SHARED, "660"],
    ["a minimal ACL", "u::rwx g::r-x o::---", "750"],
  ]) {
    test.each([
      ["root keeps", ROOT, "6"],
      ["an owner with the group as a supplementary one keeps", { ...MEMBER, uid: OWNER.uid }, "6"],
      ["an owner outside the group clears", { ...STRANGER, uid: OWNER.uid }, "4"],
    ])(`setting ${shape}, %s set-group-ID`, (_, user, setId) => {
      makeFile("file", "", { ...OWNER, mode: 0o6755 });
      expect(asUser(user, () => setAcl("file", ACCESS, acl))).toBe(0);
      expect(stat("file").mode).toBe(setId + rights);
    });
  }

  test.each([
    ["an ACL with names and no mask", () => setAcl("file", ACCESS, "u::rw- u:7:rw- g::r-- o::---"), "EINVAL"],
    ["an ACL set by a stranger", () => asUser(STRANGER, () => setAcl("file", ACCESS, SHARED)), "EPERM"],
    ["a default ACL on a file", () => setAcl("file", DEFAULT, SHARED), "EACCES"],
    ["an ACL on a symlink", () => setAcl("link", ACCESS, SHARED), "ENOTSUP"],
  ])("%s is refused and changes nothing", (_, call, errno) => {
    makeFile("file", "", { ...OWNER, mode: 0o666 });
    must(create.symlink("link"));
    expect(refusal(call)).toBe(errno);
  });

  needs("setfacl", "getfacl").test("setfacl sets what getfacl shows and cp -a copies", () => {
    makeFile("file");
    run(["setfacl", "-m", `u:${STRANGER.uid}:rw`, "file"]);
    run(["cp", "-a", "file", "copy"]);
    const shown = run(["getfacl", "--omit-header", "--numeric", "copy"]).split("\n");
    expect(shown).toEqual(["user::rw-", `user:${STRANGER.uid}:rw-`, "group::r--", "mask::rw-", "other::r--"]);
  });
});

inScratchDirectories("default ACLs", () => {
  const makeParent = (acl) => {
    makeDirectory("parent", { mode: 0o700 });
    must(setAcl("parent", DEFAULT, acl));
  };

  test("a default ACL leaves its own directory's rights alone, and chmod leaves it alone", () => {
    makeParent(INHERITED);
    expect([stat("parent").mode, rightsOf(STRANGER, "parent")]).toEqual(["0700", "---"]);
    must(sys.chmod("parent", 0o500));
    expect([getAcl("parent", ACCESS), getAcl("parent", DEFAULT)]).toEqual(["none", INHERITED]);
  });

  test.each(KINDS_WITH_MODES)("a new %s inherits it, cut to the mode asked for and not by the umask", (kind) => {
    makeParent(INHERITED);
    must(withUmask(0o077, () => create[kind]("parent/node", 0o666)));
    expect(stat("parent/node").mode).toBe("0664");
    expect(getAcl("parent/node", ACCESS)).toBe(`u::rw- u:${STRANGER.uid}:rwx g::r-x m::rw- o::r--`);
    expect(getAcl("parent/node", DEFAULT)).toBe(kind === "directory" ? INHERITED : "none");
  });

  test("an O_TMPFILE inherits it", () => {
    makeParent(INHERITED);
    using file = withUmask(0o077, () => open("parent", O_TMPFILE | constants.O_RDWR, 0o660));
    must(file.linkAs("file"));
    expect([stat("file").mode, rightsOf(STRANGER, "file")]).toEqual(["0660", "rw-"]);
  });

  test("a symlink, and a file that is moved in, inherit nothing", () => {
    makeParent(INHERITED);
    makeFile("file");
    expect([create.symlink("parent/link"), rename("file", "parent/file")]).toEqual([0, 0]);
    expect([stat("parent/link").mode, listXattrs("parent/link"), listXattrs("parent/file")]).toEqual(["0777", [], []]);
  });

  test("a minimal default ACL replaces the umask, and gives no access ACL", () => {
    makeParent("u::rwx g::rwx o::---");
    must(withUmask(0o077, () => create.directory("parent/child", 0o777)));
    expect([stat("parent/child").mode, listXattrs("parent/child")]).toEqual(["0770", [DEFAULT]]);
  });

  test("changing one heir changes neither its sibling nor the default", () => {
    makeParent(INHERITED);
    for (const name of ["first", "second"]) must(create.directory(`parent/${name}`, 0o777));
    must(sys.chmod("parent/first", 0));
    expect([getAcl("parent/second", ACCESS), getAcl("parent/first", DEFAULT)]).toEqual([INHERITED, INHERITED]);
  });

  test("once it is removed the umask applies again", () => {
    makeParent(INHERITED);
    expect(removeXattr("parent", DEFAULT)).toBe(0);
    must(withUmask(0o077, () => create.file("parent/file", 0o666)));
    expect([stat("parent/file").mode, getAcl("parent/file", ACCESS)]).toEqual(["0600", "none"]);
  });
});
