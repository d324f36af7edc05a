import { expect, test } from "bun:test";
import { constants } from "node:fs";
import { run } from "../../support/commands.ts";
import {
  contents,
  create,
  KINDS,
  link,
  makeDirectory,
  makeFile,
  PAGE,
  RENAME,
  rename,
  withFile,
} from "../../support/files.ts";
import { needs } from "../../support/requirements.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { NOW, setTimes, stat } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { names, plant, refusal } from "../../support/trees.ts";
import { OWNER, STRANGER } from "../../support/users.ts";
import { removeXattr, setXattr } from "../../support/xattrs.ts";

const { O_APPEND, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;
const FS_IOC_GETFLAGS = 0x80086601;
const FS_IOC_SETFLAGS = 0x40086602;
const FLAG = { COMPRESS: 0x4, immutable: 0x10, "append-only": 0x20, NODUMP: 0x40, NOATIME: 0x80 };

const ioctl = (path, request, argument) => withFile(path, O_RDONLY, ({ fd }) => sys.ioctl(fd, request, argument));
const setFlags = (path, flags) => ioctl(path, FS_IOC_SETFLAGS, Int32Array.of(flags, 0));
const getFlags = (path) => {
  const flags = new Int32Array(2);
  return ioctl(path, FS_IOC_GETFLAGS, flags) || flags[0];
};

const append = (path, text) => withFile(path, O_WRONLY | O_APPEND, (file) => file.write(text));

/** memfsd sees no opens, so it refuses the write where tmpfs refuses the open. `withFile` gives either's errno. */
const CHANGES_OF_DATA = {
  overwriting: () => withFile("node", O_WRONLY, (file) => file.write("x")),
  truncate: () => sys.truncate("node", 1),
  "growing by truncate": () => sys.truncate("node", PAGE),
  O_TRUNC: () => withFile("node", O_WRONLY | O_TRUNC),
  "punching a hole": () => withFile("node", O_WRONLY | O_APPEND, (file) => file.punch(0, 1)),
  copy_file_range: () => withFile("node", O_RDWR, (file) => file.copyFrom(file, 1, { to: 1 })),
};

const changesOfNode = (kind) => ({
  removal: () => (kind === "file" ? sys.unlink("node") : sys.rmdir("node")),
  "renaming it": () => rename("node", "moved"),
  "renaming over it": () => rename("other", "node"),
  "exchanging it": () => rename("other", "node", RENAME.EXCHANGE),
  link: () => link("node", "second"),
  chmod: () => sys.chmod("node", 0o600),
  chown: () => sys.chown("node", 1, 1),
  "setting a time": () => setTimes("node", 0n),
  setxattr: () => setXattr("node", "user.new", "1"),
  removexattr: () => removeXattr("node", "user.old"),
});

const expectAllRefused = (changes) => {
  for (const [name, change] of Object.entries(changes)) expect([name, refusal(change)]).toEqual([name, "EPERM"]);
};

inScratchDirectories("inode flags", () => {
  for (const flag of ["immutable", "append-only"]) {
    test(`the data of an ${flag} file cannot be changed until the flag is cleared`, () => {
      makeFile("node", "data");
      expect(setFlags("node", FLAG[flag])).toBe(0);
      expect(getFlags("node")).toBe(FLAG[flag]);
      expectAllRefused(CHANGES_OF_DATA);
      expect(setFlags("node", 0)).toBe(0);
      expect(CHANGES_OF_DATA.overwriting()).toBe(1);
      expect(contents("node")).toBe("xata");
    });

    test.each(["file", "directory"])(
      `an ${flag} %s keeps its name and attributes until the flag is cleared`,
      (kind) => {
        for (const path of ["node", "other"]) must(create[kind](path));
        must(setXattr("node", "user.old", "1"));
        must(setFlags("node", FLAG[flag]));
        expectAllRefused(changesOfNode(kind));
        must(setFlags("node", 0));
        expect(changesOfNode(kind).removal()).toBe(0);
      },
    );

    test(`no entry can leave an ${flag} directory, though its files can be written`, () => {
      plant({ directory: { file: "", child: {} }, outside: "" });
      must(setFlags("directory", FLAG[flag]));
      expectAllRefused({
        unlink: () => sys.unlink("directory/file"),
        rmdir: () => sys.rmdir("directory/child"),
        "renaming within": () => rename("directory/file", "directory/moved"),
        "renaming out": () => rename("directory/file", "moved"),
        "renaming over": () => rename("outside", "directory/file"),
      });
      expect(append("directory/file", "data")).toBe(4);
    });

    test(`an ordinary owner can neither set nor clear ${flag}`, () => {
      makeFile("file", "", OWNER);
      expect(asUser(OWNER, () => setFlags("file", FLAG[flag]))).toBe("EPERM");
      must(setFlags("file", FLAG[flag]));
      expect(asUser(OWNER, () => setFlags("file", 0))).toBe("EPERM");
      expect(getFlags("file")).toBe(FLAG[flag]);
    });
  }

  test("an immutable file cannot even be appended to, allocated or touched", () => {
    makeFile("file", "data");
    must(setFlags("file", FLAG.immutable));
    expectAllRefused({
      append: () => append("file", "more"),
      fallocate: () => withFile("file", O_WRONLY, (file) => file.allocate(0, 2 * PAGE)),
      touch: () => setTimes("file", NOW),
    });
  });

  test("a refused write leaves the set-user-ID bit of an immutable file", () => {
    makeFile("node", "data", { ...OWNER, mode: 0o4777 });
    must(setFlags("node", FLAG.immutable));
    expect(refusal(() => asUser(STRANGER, CHANGES_OF_DATA.overwriting))).toBe("EPERM");
  });

  test("an append-only file can be appended to and touched", () => {
    makeFile("file", "data");
    must(setFlags("file", FLAG["append-only"]));
    expect([append("file", " and more"), setTimes("file", NOW)]).toEqual([9, 0]);
    expect(contents("file")).toBe("data and more");
  });

  test("a stranger's append clears the set-user-ID bit of an append-only file", () => {
    makeFile("file", "data", { ...OWNER, mode: 0o4777 });
    must(setFlags("file", FLAG["append-only"]));
    expect(asUser(STRANGER, () => append("file", "more"))).toBe(4);
    expect(stat("file").mode).toBe("0777");
  });

  const additions = {
    ...Object.fromEntries(KINDS.map((kind) => [kind, () => create[kind](`directory/${kind}`)])),
    link: () => link("outside", "directory/link"),
    rename: () => rename("outside", "directory/rename"),
  };

  test("the capabilities of an append-only directory cannot be removed", () => {
    plant({ directory: {} });
    must(setFlags("directory", FLAG["append-only"]));
    expect(removeXattr("directory", "security.capability")).toBe("EPERM");
  });

  test("an immutable directory takes no new entry", () => {
    plant({ directory: {}, outside: "" });
    must(setFlags("directory", FLAG.immutable));
    expectAllRefused(additions);
  });

  test("an append-only directory takes new entries", () => {
    plant({ directory: {}, outside: "" });
    must(setFlags("directory", FLAG["append-only"]));
    for (const add of Object.values(additions)) expect(add()).toBe(0);
    expect(names("directory")).toEqual(Object.keys(additions).sort());
  });

  test("no-dump and no-atime are inherited, and append-only is not", () => {
    makeDirectory("directory");
    must(setFlags("directory", FLAG.NODUMP | FLAG.NOATIME | FLAG["append-only"]));
    plant({ file: "", child: {} }, "directory");
    expect(["directory/file", "directory/child"].map(getFlags)).toEqual(Array(2).fill(FLAG.NODUMP | FLAG.NOATIME));
  });

  test("no-dump is for the owner to set", () => {
    makeFile("file", "", { ...OWNER, mode: 0o666 });
    expect([STRANGER, OWNER].map((user) => asUser(user, () => setFlags("file", FLAG.NODUMP)))).toEqual(["EPERM", 0]);
  });

  test("reading a no-atime file leaves its atime", () => {
    makeFile("file", "data");
    expect([setTimes("file", 0n), setFlags("file", FLAG.NOATIME)]).toEqual([0, 0]);
    expect([contents("file"), stat("file").atime]).toEqual(["data", 0n]);
  });

  test("an unsupported flag is refused together with the rest", () => {
    makeFile("file");
    expect(setFlags("file", FLAG.COMPRESS | FLAG.immutable)).toBe("ENOTSUP");
    expect(getFlags("file")).toBe(0);
  });

  test("a terminal's ioctl gives ENOTTY", () => {
    makeFile("file");
    const TCGETS = 0x5401;
    expect(["file", "."].map((path) => ioctl(path, TCGETS, Buffer.alloc(64)))).toEqual(["ENOTTY", "ENOTTY"]);
  });

  needs("chattr", "lsattr").test("chattr sets and clears what lsattr shows", () => {
    makeFile("file");
    const shown = () => run(["lsattr", "file"]).split(" ")[0].replaceAll("-", "");
    run(["chattr", "+ia", "file"]);
    expect(shown()).toBe("ia");
    run(["chattr", "-i", "file"]);
    expect(shown()).toBe("a");
  });
});
