import { expect, test } from "bun:test";
import { constants } from "node:fs";
import { connect, createServer } from "node:net";
import { json } from "node:stream/consumers";
import {
  bytes,
  contents,
  create,
  deviceNumber,
  KINDS,
  link,
  makeDirectory,
  makeFile,
  O_TMPFILE,
  open,
  readlink,
  rename,
  withFile,
  zeros,
} from "../../support/files.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { must, sys } from "../../support/syscalls.ts";
import { names, plant, refusal, tree } from "../../support/trees.ts";
import { getXattr, setXattr } from "../../support/xattrs.ts";

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_RDWR, O_WRONLY, S_IFBLK, S_IFCHR, S_IFIFO } = constants;

inScratchDirectories("nodes", () => {
  test.each(KINDS)("a %s can be created once, renamed and removed", (kind) => {
    expect(create[kind]("node", 0o640)).toBe(0);
    expect(stat("node")).toMatchObject({
      kind,
      mode: kind === "symlink" ? "0777" : "0640",
      nlink: kind === "directory" ? 2 : 1,
      size: { directory: 40, symlink: "target".length }[kind] ?? 0,
      allocated: 0,
    });
    for (const other of KINDS) expect(refusal(() => create[other]("node"))).toBe("EEXIST");
    expect(rename("node", "moved")).toBe(0);
    expect(kind === "directory" ? sys.rmdir("moved") : sys.unlink("moved")).toBe(0);
    expect(names()).toEqual([]);
  });

  test("mknod with no type makes a regular file, and ignores the device number of a FIFO", () => {
    expect(sys.mknod("file", 0o600, deviceNumber(1, 3))).toBe(0);
    expect(sys.mknod("fifo", S_IFIFO | 0o600, deviceNumber(1, 3))).toBe(0);
    expect(stat("file")).toMatchObject({ kind: "file", major: 0, minor: 0 });
    expect(stat("fifo")).toMatchObject({ kind: "fifo", major: 0, minor: 0 });
  });

  test.each([
    [0, 0],
    [255, 255],
    [256, 256],
    [0xabc, 0x12345],
    [4095, 2 ** 20 - 1],
  ])("device %d:%d keeps its number", (major, minor) => {
    for (const type of [S_IFCHR, S_IFBLK]) {
      expect(sys.mknod(`${type}`, type | 0o600, deviceNumber(major, minor))).toBe(0);
      expect(stat(`${type}`)).toMatchObject({ major, minor });
    }
  });

  test("a device node leads to its driver", () => {
    must(sys.mknod("zero", S_IFCHR | 0o600, deviceNumber(1, 5)));
    expect(withFile("zero", O_RDONLY, (device) => device.read(8))).toBe(zeros(8));
  });

  test("a FIFO carries bytes and stores none", () => {
    must(create.fifo("fifo"));
    expect(withFile("fifo", O_WRONLY | O_NONBLOCK)).toBe("ENXIO");
    using reader = open("fifo", O_RDONLY | O_NONBLOCK);
    using writer = open("fifo", O_WRONLY);
    expect(sys.write(writer.fd, bytes("ping"), 4)).toBe(4);
    expect(stat("fifo").size).toBe(0);
    const received = Buffer.alloc(4);
    expect(sys.read(reader.fd, received, 4)).toBe(4);
    expect(received.toString()).toBe("ping");
  });

  test("a bound socket takes connections by its name", async () => {
    const server = createServer((client) => client.end("42"));
    await new Promise((listening) => server.listen("socket", listening));
    try {
      expect(stat("socket").kind).toBe("socket");
      expect(await json(connect("socket"))).toBe(42);
    } finally {
      await new Promise((closed) => server.close(closed));
    }
  });

  test("an inode number is never given out twice", () => {
    const numbers = Array.from({ length: 300 }, (_, round) => {
      const kind = KINDS[round % KINDS.length];
      must(create[kind]("node"));
      const { ino } = stat("node");
      must(kind === "directory" ? sys.rmdir("node") : sys.unlink("node"));
      return ino;
    });
    expect(new Set(numbers).size).toBe(300);
  });
});

inScratchDirectories("names", () => {
  test("names are bytes: invalid UTF-8, and composed and decomposed accents, all differ", () => {
    const spellings = ["e\xcc\x81", "f\xfe", "f\xff", "\xc3\xa9"];
    for (const name of spellings) makeFile(bytes(name), name);
    expect(names()).toEqual(spellings);
    expect(spellings.map((name) => contents(bytes(name)))).toEqual(spellings);
  });

  test("a name may hold every byte but the slash and NUL", () => {
    const name = String.fromCharCode(...Array.from({ length: 255 }, (_, at) => at + 1)).replace("/", "");
    expect(create.file(bytes(name))).toBe(0);
    expect(names()).toEqual([name]);
  });

  test("case matters, and JavaScript's special names are ordinary", () => {
    const spellings = ["...", "0", "00", "A", "__proto__", "a", "constructor"];
    for (const name of spellings) expect(create.file(name)).toBe(0);
    expect(names()).toEqual(spellings);
  });

  test.each(KINDS)("the name of a %s may have 255 bytes and no more", (kind) => {
    expect(create[kind]("n".repeat(255))).toBe(0);
    expect(refusal(() => create[kind]("n".repeat(256)))).toBe("ENAMETOOLONG");
  });

  test("every call refuses a name of 256 bytes, however few characters it has", () => {
    const long = "é".repeat(128);
    makeFile("file");
    const results = [sys.access(long, 0), sys.unlink(long), sys.rmdir(long), link("file", long), rename("file", long)];
    expect(results).toEqual(Array(5).fill("ENAMETOOLONG"));
  });

  test("a name that was looked up in vain can be created", () => {
    expect(sys.access("late", 0)).toBe("ENOENT");
    makeFile("late", "here");
    expect(contents("late")).toBe("here");
  });

  test.each([
    ["unlink of a directory", () => sys.unlink("directory"), "EISDIR"],
    ["unlink of a missing name", () => sys.unlink("missing"), "ENOENT"],
    ["creating under a file", () => create.file("file/child"), "ENOTDIR"],
    ["creating under a missing name", () => create.file("missing/child"), "ENOENT"],
    ["opening a directory to write", () => withFile("directory", O_WRONLY), "EISDIR"],
    ["linking a directory", () => link("directory", "second"), "EPERM"],
    ["linking over a name", () => link("file", "directory"), "EEXIST"],
    ["readlink of a file", () => sys.readlink("file", Buffer.alloc(8), 8), "EINVAL"],
  ])("%s fails and changes nothing", (_, call, errno) => {
    plant({ file: "kept", directory: {} });
    expect(refusal(call)).toBe(errno);
  });
});

inScratchDirectories("symlinks", () => {
  test.each([1, 127, 128, 255, 256, 4095])("a target of %d arbitrary bytes comes back as it was", (length) => {
    const target = String.fromCharCode(...Array.from({ length }, (_, at) => 255 - (at % 255)));
    expect(sys.symlink(bytes(target), "link")).toBe(0);
    expect(readlink("link")).toBe(target);
    expect(stat("link").size).toBe(length);
  });

  test("a target is neither empty nor 4,096 bytes long", () => {
    expect(sys.symlink("", "link")).toBe("ENOENT");
    expect(sys.symlink("t".repeat(4096), "link")).toBe("ENAMETOOLONG");
  });

  test("readlink cuts the target to the buffer, and adds no NUL", () => {
    must(sys.symlink("a//b/../c/", "link"));
    const buffer = Buffer.from("######");
    expect(sys.readlink("link", buffer, 4)).toBe(4);
    expect(buffer.toString()).toBe("a//b##");
  });

  test("a link is followed from its own directory, unless that is forbidden or endless", () => {
    plant({ file: "outer", directory: { file: "inner" } });
    must(sys.symlink("file", "directory/link"));
    must(sys.symlink("loop", "loop"));
    expect(contents("directory/link")).toBe("inner");
    expect(withFile("directory/link", O_RDONLY | O_NOFOLLOW)).toBe("ELOOP");
    expect(withFile("loop", O_RDONLY)).toBe("ELOOP");
  });

  test("creating through a dangling link makes its target", () => {
    must(sys.symlink("target", "link"));
    expect(withFile("link", O_WRONLY | O_CREAT)).toBe(0);
    expect(names()).toEqual(["link", "target"]);
  });

  test("a link made again has its new target", () => {
    for (const target of ["a long first target", "second"]) {
      must(sys.symlink(target, "link"));
      expect(readlink("link")).toBe(target);
      must(sys.unlink("link"));
    }
  });
});

inScratchDirectories("hard links", () => {
  test.each(KINDS.filter((kind) => kind !== "directory"))("the names of a %s are counted", (kind) => {
    must(create[kind]("first"));
    makeDirectory("elsewhere");
    expect(link("first", "elsewhere/second")).toBe(0);
    expect(stat("elsewhere/second")).toMatchObject({ kind, ino: stat("first").ino, nlink: 2 });
    must(sys.unlink("first"));
    expect(stat("elsewhere/second").nlink).toBe(1);
  });

  test("what changes through one name shows through the other", () => {
    makeFile("first", "old");
    must(link("first", "second"));
    makeFile("second", "newer", { mode: 0o600 });
    must(setXattr("second", "user.note", "shared"));
    expect(stat("first")).toMatchObject({ size: 5, mode: "0600" });
    expect([contents("first"), getXattr("first", "user.note")]).toEqual(["newer", "shared"]);
  });
});

inScratchDirectories("files without a name", () => {
  test("an open file stays usable after its last name has gone", () => {
    makeFile("file", "before");
    using file = open("file");
    must(sys.unlink("file"));
    expect(names()).toEqual([]);
    makeFile("file", "a new file");
    expect(file.write(" and after", 6)).toBe(10);
    expect([file.truncate(10), sys.fchmod(file.fd, 0o600), sys.fchown(file.fd, 7, 8)]).toEqual([0, 0, 0]);
    expect(stat(file)).toMatchObject({ nlink: 0, size: 10, mode: "0600", uid: 7, gid: 8 });
    expect(contents(`/proc/self/fd/${file.fd}`)).toBe("before and");
    expect(tree()).toEqual({ file: "a new file" });
  });

  test("an unlinked file cannot get a name again", () => {
    using file = open("file");
    must(sys.unlink("file"));
    expect(file.linkAs("again")).toBe("ENOENT");
  });

  test("a file opened with O_TMPFILE can be written and then linked into place", () => {
    using file = open(".", O_TMPFILE | O_RDWR, 0o640);
    expect(file.write("draft")).toBe(5);
    expect(stat(file)).toMatchObject({ kind: "file", nlink: 0, mode: "0640" });
    expect(names()).toEqual([]);
    expect(file.linkAs("final")).toBe(0);
    expect(stat("final")).toMatchObject({ nlink: 1, ino: stat(file).ino });
    expect(tree()).toEqual({ final: "draft" });
  });

  test("O_TMPFILE with O_EXCL can never be linked", () => {
    using file = open(".", O_TMPFILE | O_RDWR | O_EXCL);
    expect(file.linkAs("final")).toBe("ENOENT");
  });
});
