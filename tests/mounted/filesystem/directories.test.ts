import { expect, test } from "bun:test";
import { create, KINDS, link, makeDirectory, makeFile, RENAME, rename } from "../../support/files.ts";
import { onBothFilesystems } from "../../support/mounts.ts";
import { enter, inScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { must, sys } from "../../support/syscalls.ts";
import { entries, isDots, names, openDirectory, plant, readEntries, refusal } from "../../support/trees.ts";

/** Room for a few entries, so that a listing takes many calls and changes fall between them. */
const SMALL_BUFFER = 256;

/** Fills the current directory, and returns the sorted names. */
const populate = (count, prefix = "entry") => {
  const made = Array.from({ length: count }, (_, at) => `${prefix}-${at}`);
  for (const name of made) must(sys.mknod(name, 0o644, 0));
  return made.sort();
};

const seek = (directory, position) => must(sys.lseek(directory.fd, position, 0));
const namesOf = (listed) => [...listed].map(({ name }) => name).filter((name) => !isDots(name));

/** Lists the current directory, acting on each name as it comes. Gives up on a listing that would not end. */
const listWhile = (action, limit) => {
  using directory = openDirectory(".");
  const seen = [];
  for (const { name } of readEntries(directory, SMALL_BUFFER)) {
    if (isDots(name)) continue;
    if (seen.push(name) > limit) throw new Error(`the listing has not ended after ${limit} entries`);
    action(name);
  }
  return seen.sort();
};

inScratchDirectories("directories", () => {
  test("an empty directory lists itself and its parent", () => {
    makeDirectory("empty");
    expect(entries("empty")).toMatchObject([
      { name: ".", kind: "directory", ino: stat("empty").ino },
      { name: "..", kind: "directory", ino: stat(".").ino },
    ]);
  });

  test("entries carry the type and the inode number that stat gives", () => {
    for (const kind of KINDS) must(create[kind](kind));
    must(link("file", "second name"));
    const listed = entries(".");
    expect(listed).toHaveLength(KINDS.length + 3);
    for (const { name, kind, ino } of listed) expect(stat(name)).toMatchObject({ kind, ino });
  });

  test("a listing shows each change made since the last one", () => {
    const kinds = () =>
      Object.fromEntries(
        entries(".")
          .slice(2)
          .map(({ name, kind }) => [name, kind]),
      );
    expect(kinds()).toEqual({});
    plant({ a: "", b: {} });
    expect(kinds()).toEqual({ a: "file", b: "directory" });
    must(rename("a", "b", RENAME.EXCHANGE));
    expect(kinds()).toEqual({ a: "directory", b: "file" });
    must(link("b", "c"));
    expect(kinds()).toEqual({ a: "directory", b: "file", c: "file" });
    must(sys.rmdir("a"));
    expect(kinds()).toEqual({ b: "file", c: "file" });
  });

  test("the size is 40 plus 20 for each entry, and the link count 2 plus the subdirectories", () => {
    plant({ file: "", first: { nested: {} }, second: {} });
    expect(stat(".")).toMatchObject({ size: 100, nlink: 4, allocated: 0 });
    must(sys.rmdir("second"));
    must(sys.unlink("file"));
    expect(stat(".")).toMatchObject({ size: 60, nlink: 3 });
  });

  test.each([
    ["a directory with a file", "full", "ENOTEMPTY"],
    ["a file", "full/file", "ENOTDIR"],
    ["a symlink to a directory", "link", "ENOTDIR"],
    ["a missing name", "missing", "ENOENT"],
    ["dot", "empty/.", "EINVAL"],
  ])("rmdir of %s fails and changes nothing", (_, path, errno) => {
    plant({ full: { file: "" }, empty: {} });
    must(sys.symlink("empty", "link"));
    expect(refusal(() => sys.rmdir(path))).toBe(errno);
  });

  test("a removed directory that is still open has no links and takes no entries", () => {
    makeDirectory("gone");
    using directory = openDirectory("gone");
    must(sys.rmdir("gone"));
    expect(stat(directory)).toMatchObject({ kind: "directory", nlink: 0 });
    expect(create.file(`/proc/self/fd/${directory.fd}/child`)).toBe("ENOENT");
    expect(sys.getdents64(directory.fd, Buffer.alloc(SMALL_BUFFER), SMALL_BUFFER)).toBe("ENOENT");
  });

  test("a seek to any offset among those of the entries finds an entry", () => {
    for (const name of ["a", "b", "c"]) must(create.file(name));
    using directory = openDirectory(".");
    const findsEntry = (offset) => {
      must(sys.lseek(directory.fd, offset, 0 /* SEEK_SET */));
      return must(sys.getdents64(directory.fd, Buffer.alloc(SMALL_BUFFER), SMALL_BUFFER)) > 0;
    };
    expect([0, 1, 2, 3, 4, 2 ** 31 - 1].map(findsEntry)).toEqual([true, true, true, true, true, false]);
  });

  test("fsync and syncfs succeed on a directory", () => {
    using directory = openDirectory(".");
    expect([sys.fsync(directory.fd), sys.syncfs(directory.fd)]).toEqual([0, 0]);
  });

  test("directories nest a thousand deep", () => {
    for (let depth = 1; depth <= 1000; depth++) must(create.directory("d/".repeat(depth)));
    makeFile(`${"d/".repeat(1000)}leaf`);
    expect(names("d/".repeat(1000))).toEqual(["leaf"]);
  });

  test("names of every length are listed whole", () => {
    const made = Array.from({ length: 255 }, (_, at) => "n".repeat(at + 1));
    for (const name of made) must(create.fifo(name));
    expect(names()).toEqual(made);
  });

  test("10,000 entries are each listed once, and in the same order again", () => {
    const made = populate(10_000);
    const listed = namesOf(entries("."));
    expect(listed.toSorted()).toEqual(made);
    expect(namesOf(entries("."))).toEqual(listed);
  });
});

inScratchDirectories("listing a directory that changes", () => {
  test("deleting each of 3,000 entries as it is returned sees each once and empties the directory", () => {
    const made = populate(3000);
    expect(listWhile((name) => must(sys.unlink(name)), made.length)).toEqual(made);
    expect(names()).toEqual([]);
  });

  test("deleting each entry as it is returned works as well after an earlier listing", () => {
    const made = populate(500);
    expect(names()).toEqual(made);
    expect(listWhile((name) => must(sys.unlink(name)), made.length)).toEqual(made);
    expect(names()).toEqual([]);
  });

  test("renaming each entry as it is returned comes to an end", () => {
    const made = populate(500);
    expect(listWhile((name) => must(rename(name, `${name}+`)), made.length)).toEqual(made);
    expect(names()).toEqual(made.map((name) => `${name}+`).sort());
  });

  test("adding an entry for each one returned comes to an end", () => {
    const made = populate(500);
    expect(listWhile((name) => must(create.fifo(`${name}+`)), made.length)).toEqual(made);
  });

  test("every position from telldir leads to the rest of the listing", () => {
    populate(60);
    using directory = openDirectory(".");
    const listed = [...readEntries(directory)];
    for (const [at, { next }] of [...listed.entries()].reverse()) {
      seek(directory, next);
      expect(namesOf(readEntries(directory))).toEqual(namesOf(listed.slice(at + 1)));
    }
  });

  test.each([
    ["in the same stream", () => {}],
    ["after another reader has listed the changes", () => names()],
  ])("a position survives deletions and insertions, its neighbours' too, %s", (_, meanwhile) => {
    populate(300);
    using directory = openDirectory(".");
    const listed = [...readEntries(directory)].filter(({ name }) => !isDots(name));
    const isDeleted = (at) => at % 3 === 0 || at === 100 || at === 101;
    for (const [at, { name }] of listed.entries()) if (isDeleted(at)) must(sys.unlink(name));
    populate(100, "new");
    meanwhile();
    seek(directory, listed[100].next);
    // POSIX leaves open whether entries that came or went since the rewind are listed.
    const untouched = new Set(namesOf(listed.filter((_, at) => !isDeleted(at))));
    const rest = namesOf(readEntries(directory)).filter((name) => untouched.has(name));
    expect(rest).toEqual(namesOf(listed.slice(101)).filter((name) => untouched.has(name)));
  });

  test("rewinding shows the directory as it is now", () => {
    plant({ old: "", kept: "" });
    using directory = openDirectory(".");
    expect(namesOf(readEntries(directory)).sort()).toEqual(["kept", "old"]);
    must(rename("old", "new"));
    seek(directory, 0);
    expect(namesOf(readEntries(directory)).sort()).toEqual(["kept", "new"]);
  });

  test("two readers keep their own places", () => {
    const made = populate(200);
    using directory = openDirectory(".");
    const slow = readEntries(directory, SMALL_BUFFER);
    const start = Array.from({ length: 50 }, () => slow.next().value);
    expect(names()).toEqual(made);
    expect(namesOf([...start, ...slow]).sort()).toEqual(made);
  });
});

onBothFilesystems("the root directory", (mount) => {
  test("starts empty, open to all and sticky, and lists itself as its parent", async () => {
    await using _ = await enter(mount());
    const root = stat(".");
    expect(root).toMatchObject({ kind: "directory", mode: "1777", nlink: 2, size: 40, uid: 0, gid: 0 });
    expect(entries(".")).toMatchObject([
      { name: ".", ino: root.ino },
      { name: "..", ino: root.ino },
    ]);
  });
});
