import { expect, test } from "bun:test";
import { constants, statfsSync } from "node:fs";
import { run } from "../../support/commands.ts";
import {
  contents,
  counting,
  create,
  FALLOC,
  KINDS,
  link,
  MiB,
  makeFile,
  O_TMPFILE,
  open,
  PAGE,
  RENAME,
  rename,
  withFile,
  zeros,
} from "../../support/files.ts";
import { onBothFilesystems } from "../../support/mounts.ts";
import { enter } from "../../support/scratch.ts";
import { df, stat } from "../../support/status.ts";
import { must, sys } from "../../support/syscalls.ts";
import { names, plant, refusal } from "../../support/trees.ts";
import { removeXattr, setXattr } from "../../support/xattrs.ts";

const { O_RDWR } = constants;
const FULL = counting(MiB);

/** Repeats a call until it fails, and returns how often it succeeded and its errno. */
const exhaust = (call, limit = 1000) => {
  for (let count = 0; count < limit; count++) {
    const result = call(count);
    if (result !== 0) return [count, result];
  }
  return [limit, "never refused"];
};

onBothFilesystems("df", (mount) => {
  test("shows the limits, of which the root directory uses one inode", async () => {
    await using _ = await enter(mount("size=8M,nr_inodes=100"));
    expect(df()).toEqual({ size: 8 * MiB, used: 0, available: 8 * MiB, inodes: 100, inodesUsed: 1 });
    expect(statfsSync(".").bsize).toBe(PAGE);
    expect(run(["stat", "--file-system", "--format=%l %S", "."])).toBe(`255 ${PAGE}`);
  });

  test("counts pages of data, and each node and each further link as an inode", async () => {
    await using _ = await enter(mount("nr_inodes=100"));
    for (const kind of KINDS) must(create[kind](kind));
    makeFile("file", counting(PAGE + 1));
    must(link("file", "second"));
    expect(df()).toMatchObject({ used: 2 * PAGE, available: 64 * MiB - 2 * PAGE, inodesUsed: KINDS.length + 2 });
    must(sys.unlink("file"));
    expect(df()).toMatchObject({ used: 2 * PAGE, inodesUsed: KINDS.length + 1 });
  });

  test("truncate -s 1T on a mount of 8 MiB succeeds and uses nothing", async () => {
    await using _ = await enter(mount("size=8M"));
    run(["truncate", "-s", "1T", "file"]);
    expect(stat("file")).toMatchObject({ size: 2 ** 40, allocated: 0 });
    expect(df().used).toBe(0);
  });

  test("is right at once after each way of deleting", async () => {
    await using _ = await enter(mount("nr_inodes=100"));
    const empty = df();
    const deletions = [
      () => sys.unlink("node"),
      () => create.fifo("other") || rename("other", "node") || sys.unlink("node"),
      () => withFile("node", O_RDWR, () => sys.unlink("node")),
      () => sys.unlink("node") || withFile(".", O_TMPFILE | O_RDWR, (file) => file.allocate(0, MiB)),
      () => create.directory("directory") || sys.rmdir("directory") || sys.unlink("node"),
    ];
    for (let round = 0; round < 200; round++) {
      makeFile("node", "data");
      must(setXattr("node", "user.large", zeros(PAGE)));
      must(deletions[round % deletions.length]());
      expect({ round, ...df() }).toEqual({ round, ...empty });
    }
  });

  test("is right at once after rm -r of many files", async () => {
    await using _ = await enter(mount("nr_inodes=1000"));
    const empty = df();
    plant({ tree: Object.fromEntries(Array.from({ length: 500 }, (_, at) => [at, "data"])) });
    expect(names("tree")).toHaveLength(500);
    run(["rm", "-r", "tree"]);
    expect(df()).toEqual(empty);
  });

  test("counts a deleted file until it is closed", async () => {
    await using _ = await enter(mount("nr_inodes=100"));
    {
      using file = open("file");
      must(file.write(FULL));
      must(sys.unlink("file"));
      expect(df()).toMatchObject({ used: MiB, inodesUsed: 2 });
    }
    expect(df()).toMatchObject({ used: 0, inodesUsed: 1 });
  });
});

onBothFilesystems("running out of space", (mount) => {
  test("writing 2 MiB to a mount of 1 MiB is cut short, then gives ENOSPC, and what was written is whole", async () => {
    await using _ = await enter(mount("size=1M"));
    makeFile("earlier", "whole");
    using file = open("file");
    expect(file.write(FULL + FULL, 10)).toBe(MiB - PAGE - 10);
    expect(file.write("more", MiB - PAGE)).toBe("ENOSPC");
    expect([contents("earlier"), contents("file")]).toEqual(["whole", zeros(10) + FULL.slice(0, MiB - PAGE - 10)]);
    expect(df()).toMatchObject({ used: MiB, available: 0 });
  });

  test("a full mount allows whatever needs no new page", async () => {
    await using _ = await enter(mount("size=1M"));
    makeFile("file", FULL.slice(0, MiB - 10));
    using file = open("file");
    expect([file.write("overwritten", PAGE - 5), file.write("into the last page", MiB - 10)]).toEqual([11, 10]);
    expect([file.allocate(0, MiB), file.truncate(2 * MiB), rename("file", "moved")]).toEqual([0, 0, 0]);
    expect(KINDS.map((kind) => create[kind](kind))).toEqual(KINDS.map(() => 0));
    expect(file.read(PAGE, MiB)).toBe(zeros(PAGE));
  });

  test("a full mount refuses whatever needs a page, and keeps the sizes and the bytes", async () => {
    await using _ = await enter(mount("size=1M"));
    makeFile("full", FULL);
    using full = open("full");
    using file = open("file");
    must(file.truncate(PAGE));
    const results = [file.write("hole"), file.write("end", PAGE), file.allocate(0, 2 * PAGE), file.copyFrom(full, 10)];
    expect(results).toEqual(Array(4).fill("ENOSPC"));
    expect([contents("file"), stat(file).allocated]).toEqual([zeros(PAGE), 0]);
  });

  test("a long symlink takes a page", async () => {
    await using _ = await enter(mount("size=1M"));
    must(sys.symlink("t".repeat(4095), "first"));
    expect([df().used, stat("first").allocated]).toEqual([PAGE, PAGE]);
    makeFile("rest", FULL.slice(PAGE));
    expect(refusal(() => sys.symlink("t".repeat(4095), "second"))).toBe("ENOSPC");
  });

  test("fallocate takes all that it asks for or nothing, and what it took can be written on a full mount", async () => {
    await using _ = await enter(mount("size=1M"));
    using file = open("file");
    must(file.write("data"));
    expect(refusal(() => file.allocate(PAGE, MiB))).toBe("ENOSPC");
    expect(file.allocate(0, MiB, FALLOC.KEEP_SIZE)).toBe(0);
    expect(df().available).toBe(0);
    expect(file.write(FULL)).toBe(MiB);
  });

  test("copy_file_range is cut short by a full mount", async () => {
    await using _ = await enter(mount("size=1M"));
    makeFile("source", FULL.slice(0, MiB - 8 * PAGE));
    using source = open("source");
    using copy = open("copy");
    expect(copy.copyFrom(source, MiB)).toBe(8 * PAGE);
    expect(contents("copy")).toBe(FULL.slice(0, 8 * PAGE));
  });

  test("a write succeeds at once after each way of freeing space", async () => {
    await using _ = await enter(mount("size=1M"));
    const ways = [
      (path) => sys.unlink(path),
      (path) => sys.truncate(path, 0),
      (path) => withFile(path, O_RDWR, (file) => file.punch(0, MiB)),
      (path) => create.file("empty") || rename("empty", path),
      (path) => withFile(path, O_RDWR, () => sys.unlink(path)),
    ];
    makeFile("file-0", FULL);
    for (let round = 0; round < 50; round++) {
      using next = open(`file-${round + 1}`);
      expect(next.write(FULL)).toBe("ENOSPC");
      must(ways[round % ways.length](`file-${round}`));
      expect([round, next.write(FULL)]).toEqual([round, MiB]);
    }
  });
});

onBothFilesystems("running out of inodes", (mount) => {
  test("every way of making a node or a name gives ENOSPC, and changes nothing", async () => {
    await using _ = await enter(mount("nr_inodes=10"));
    expect(exhaust((at) => create.file(`file-${at}`))).toEqual([9, "ENOSPC"]);
    const calls = [
      ...KINDS.map((kind) => () => create[kind]("new")),
      () => withFile(".", O_TMPFILE | O_RDWR),
      () => link("file-0", "new"),
      () => rename("file-0", "new", RENAME.WHITEOUT),
      () => setXattr("file-0", "user.new", "1"),
    ];
    expect(calls.map(refusal)).toEqual(calls.map(() => "ENOSPC"));
    expect([rename("file-0", "new"), rename("new", "file-1", RENAME.EXCHANGE)]).toEqual([0, 0]);
  });

  test("a node can be made at once after one is deleted", async () => {
    await using _ = await enter(mount("nr_inodes=2"));
    for (let round = 0; round < 200; round++) {
      const kind = KINDS[round % KINDS.length];
      expect([round, create[kind]("node")]).toEqual([round, 0]);
      must(kind === "directory" ? sys.rmdir("node") : sys.unlink("node"));
    }
  });

  test("hard links run out, but the first name of an O_TMPFILE is free", async () => {
    await using _ = await enter(mount("nr_inodes=10"));
    using unnamed = open(".", O_TMPFILE | O_RDWR);
    makeFile("file");
    expect(exhaust((at) => link("file", `link-${at}`))).toEqual([7, "ENOSPC"]);
    expect(unnamed.linkAs("named")).toBe(0);
    must(rename("named", "link-0"));
    expect(link("file", "again")).toBe(0);
  });

  test("extended attributes use an inode for each KiB, and give it back", async () => {
    await using _ = await enter(mount("nr_inodes=20"));
    makeFile("file");
    expect(exhaust((at) => setXattr("file", `user.${at}`, zeros(4000)))).toEqual([4, "ENOSPC"]);
    expect(df().inodesUsed).toBe(18);
    expect(refusal(() => setXattr("file", "user.0", zeros(8000)))).toBe("ENOSPC");
    expect([removeXattr("file", "user.0"), setXattr("file", "user.1", "")]).toEqual([0, 0]);
    expect(df().inodesUsed).toBe(10);
  });

  test("empty attributes run out too", async () => {
    await using _ = await enter(mount("nr_inodes=4"));
    makeFile("file");
    expect(exhaust((at) => setXattr("file", `user.${at}`, ""))).toEqual([expect.any(Number), "ENOSPC"]);
  });
});
